package audit

import (
	"strings"
	"testing"
	"time"

	"github.com/kilnsim/kiln/internal/scenarios/workload"
)

func TestReplicas(t *testing.T) {
	apply := func(r *Replicas, replica string, term uint64, command, state string) {
		r.Applied(replica, stateInterval, term, []byte(command), func() []byte { return []byte(state) })
	}
	for _, c := range []struct {
		next func(*Replicas)
		want string // empty for a history that is allowed
	}{
		{func(r *Replicas) { r.Voted("b", 2, "a") }, ""},
		{func(r *Replicas) { r.Voted("b", 3, "c") }, ""},
		{func(r *Replicas) { r.Voted("b's replacement", 2, "c") }, ""},
		{func(r *Replicas) { r.Voted("b", 3, "c"); r.Voted("b", 2, "c") }, "b voted for both a and c in term 2"},
		{func(r *Replicas) { r.Elected("c", 3) }, ""},
		{func(r *Replicas) { r.Elected("c", 2) }, "c won term 2, which a had won"},
		{func(r *Replicas) { r.Elected("a", 2) }, "a won term 2, which a had won"},
		{func(r *Replicas) { apply(r, "b", 2, "write", "state"); apply(r, "a", 2, "write", "state") }, ""},
		{func(r *Replicas) { apply(r, "b", 2, "delete", "state") }, "a had applied another"},
		{func(r *Replicas) { apply(r, "b", 3, "write", "state") }, "a had applied another"},
		{func(r *Replicas) { apply(r, "b", 2, "write", "other") }, "the state of b at index 16"},
		{func(r *Replicas) { apply(r, "a", 2, "write", "other") }, "the state of a at index 16"},
	} {
		r := NewReplicas(func() time.Duration { return 0 })
		r.Voted("b", 2, "a")
		r.Elected("a", 2)
		apply(r, "a", 2, "write", "state")
		c.next(r)
		if err := r.Err(); workload.IsFailure(err) != (c.want != "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}
