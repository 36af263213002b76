package lock_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/scenarios/audit"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/sim"
)

// entriesOnly hides elections from the checker, which reports only its first failure.
type entriesOnly struct{ *audit.Replicas }

func (entriesOnly) Elected(string, uint64) {}

// A sole replica that is wiped begins a second history, which the checker must hear of and reject.
func TestReplicasTellTheCheckerWhatTheyDo(t *testing.T) {
	for _, want := range []string{"won term 2", "had applied another"} {
		checker := audit.NewReplicas(func() time.Duration { return 0 })
		var observer probe.ReplicaObserver = checker
		if want == "had applied another" {
			observer = entriesOnly{checker}
		}
		stopObserving := probe.ObserveReplicas(observer)
		testkit.Simulate(t, 1, func(w *sim.World) {
			r := newRack(t, w, 1, 0)
			write := func(name string) {
				r.do(func(ctx context.Context) {
					c, stop := r.serve(ctx)
					r.count(ctx, c, name, 1, 20)
					stop()
				})
			}
			write("/d/first")
			write("/d/restarted")
			testkit.Must(t, checker.Err())
			r.do(func(context.Context) { wipe(t, r.disks["lock-0"]) })
			write("/d/wiped")
		})
		stopObserving()
		if err := checker.Err(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
