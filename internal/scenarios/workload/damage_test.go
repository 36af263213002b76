package workload

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/scenarios/history"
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

func TestOnlySSTablesAndLogFilesAreOnlyCopies(t *testing.T) {
	for name, want := range map[string]bool{
		"sstables/7/A.sst": true, "logs/7/000002.log": true,
		"logs/7/END": false, "logs/7/000002.index": false, "logs/7/000002.A.sorted": false, "durable/7/000002-000000000100": false, "raft.log": false,
	} {
		if IsOnlyCopy(name) != want {
			t.Errorf("%s is the only copy: %v", name, !want)
		}
	}
}

func TestAReportExcusesOnlyATabletThatNeedsTheFile(t *testing.T) {
	tablet := &pb.Tablet{Contents: &pb.Contents{Files: []*pb.SSTable{{Name: "sstables/7/A.sst"}}, Redo: &pb.RedoPoint{Server: 7, File: 2}}}
	for name, want := range map[string]bool{
		"sstables/7/A.sst": true, "logs/7/000002.log": true, "logs/7/000003.log": true,
		"sstables/7/B.sst": false, "logs/7/000001.log": false, "logs/8/000002.log": false,
	} {
		report, rotted := fmt.Errorf("%w: in %s", client.ErrCorrupt, name), []string{name}
		if err := CheckReport(report, rotted, tablet); (err == nil) != want || err != nil && (!IsFailure(err) || ReportsDamage(err, rotted)) {
			t.Errorf("%s: got %v", name, err)
		}
		if CheckReport(report, nil, tablet) == nil {
			t.Errorf("%s is excused, though no fault damaged it", name)
		}
	}
}

// withTwoWrites returns a workload in which a write to each of two rows was acknowledged.
func withTwoWrites(kind Kind) (_ *Workload, a, b string) {
	w := newWorkload(kind)
	a, b = "r00000", "r00000\x01"
	for _, key := range []string{a, b} {
		switch model := w.behaviour.(type) {
		case *ledger:
			model.lines = append(model.lines, &line{key: key, edit: firstWrite, outcome: history.Done})
		case *versioned:
			serial, _ := model.nextWrite(rand.New(rand.NewPCG(1, 1)), key)
			model.acknowledge(key, serial)
		default:
			w.log.Add(history.Op{Row: key, Kind: history.SetLeft, Value: "v", Outcome: history.Done, Call: w.mark(), Return: w.mark()})
		}
	}
	return w, a, b
}

// In each of these the last scan finds nothing.
func TestDamageExcusesOnlyTheRowsThatItConcerns(t *testing.T) {
	for _, kind := range []Kind{Rows, Ledger, Versions} {
		w, a, b := withTwoWrites(kind)
		w.damaged.Store(true)
		if err := w.Check(); !errors.Is(err, ErrNotReadBack) {
			t.Errorf("%s: a damaged table that was never read back gives %v", kind, err)
		}
		w.unread = map[string]bool{a: true}
		judge(t, w, nil, fmt.Sprintf("row %q", b))

		w, _, _ = withTwoWrites(kind)
		w.InWindow = func() map[string]bool { return map[string]bool{a: true} }
		judge(t, w, nil, fmt.Sprintf("row %q", b))

		w, _, _ = withTwoWrites(kind)
		inWindow := map[string]bool{b: true}
		w.unread, w.InWindow = map[string]bool{a: true}, func() map[string]bool { return inWindow }
		if judge(t, w, nil, ""); w.LostInWindow() != 1 {
			t.Errorf("%s: %d rows were lost in the window", kind, w.LostInWindow())
		}
		if clear(inWindow); !IsFailure(w.recheckWindow()) {
			t.Errorf("%s: a loss stays excused after the window has turned out narrower", kind)
		}
	}
}
