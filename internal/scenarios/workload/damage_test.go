package workload

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/nodes"
)

func TestOnlyCorruptionOfARottedFileIsExcused(t *testing.T) {
	for err, want := range map[error]bool{
		fmt.Errorf("%w: in a/1.sst", client.ErrCorrupt):                                       true,
		Failf(Durable, "a live file is damaged: %v", &nodes.CorruptionError{File: "a/1.sst"}): true,
		fmt.Errorf("%w: in a/2.sst", client.ErrCorrupt):                                       false,
		errors.New("a/1.sst is slow"):                                                         false,
		Failf(Purged, "%s still has a dead value", "a/1.sst"):                                 false,
	} {
		if ReportsDamage(err, []string{"a/1.sst"}) != want || ReportsDamage(err, nil) {
			t.Errorf("%v is excused: %v", err, !want)
		}
	}
}

func TestFailuresOfASortHaveOneCause(t *testing.T) {
	lost := func(row string) error { return Failf(Durable, "row %q is wrong\n got %d", row, len(row)) }
	if a, b := CauseOf(lost("a")), CauseOf(lost("bc")); a != b || a != "durable: row … is wrong" {
		t.Errorf("got %q and %q", a, b)
	}
	if got := CauseOf(errors.New(`gave up on row "r\"1", which has 12 operations`)); got != "gave up on row …, which has … operations" {
		t.Errorf("got %q", got)
	}
}

func TestCorruptionIsNotExcusedByADoubt(t *testing.T) {
	w := New(Spec{Kind: Ledger}, func() time.Duration { return 0 }, nil)
	if w.note("admin", errors.Join(client.ErrOutcomeUnknown, client.ErrCorrupt)); !IsFailure(w.Check()) {
		t.Errorf("got %v", w.Check())
	}
}
