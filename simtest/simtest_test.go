package simtest_test

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/sim"
	"github.com/kilnsim/kiln/simtest"
)

func TestMain(m *testing.M) { sim.Main(m) }

var runsInThisProcess int

func TestEachRunHasAFreshProcess(t *testing.T) {
	for _, name := range []string{"plain", "plain", "it's [odd] (a|b) $HOME\x00", "a/b"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			simtest.Sweep(t, simtest.Test{Seeds: 3, Run: func(*simtest.World) error {
				if runsInThisProcess++; runsInThisProcess > 1 {
					return errors.New("a package variable carried over")
				}
				return nil
			}})
		})
	}
}

func TestFindShrinksToTheFaultThatMatters(t *testing.T) {
	test := diary(faults.Kill, faults.Pause, faults.PowerLoss)
	f := simtest.Find(t, test, "was lost")
	if len(f.Plan) != 1 || f.Plan[0].Kind != faults.PowerLoss {
		t.Errorf("got %v", f)
	}
	if err := simtest.Try(test, f.Seed, f.Plan); err == nil || err.Error() != f.Error() {
		t.Errorf("in this process, got %v\nwant %v", err, f)
	}
}

func TestShrinkingKeepsToOneFailure(t *testing.T) {
	test := diary(faults.Kill)
	test.Run = func(w *simtest.World) error {
		w.Start("writer", idle)
		if len(w.Inject(minute)) < 3 {
			return errors.New("another bug")
		}
		return errors.New("the first bug")
	}
	if f := simtest.Find(t, test, "bug"); f.Message != "the first bug" || len(f.Plan) != 3 {
		t.Errorf("got %v", f)
	}
}

func TestReplayReturnsWhatTheFileLeadsTo(t *testing.T) {
	for kind, want := range map[string]string{"kill": "", "power-loss": "the diary was lost"} {
		t.Run(kind, func(t *testing.T) {
			path := filepath.Join(t.TempDir(), "by hand.json")
			text := `{"format": "simtest/1", "seed": 1, "faults": [{"at_ns": 5000000000, "kind": "KIND", "nodes": ["writer"]}]}`
			testkit.Must(t, os.WriteFile(path, []byte(strings.Replace(text, "KIND", kind, 1)), 0o600))
			err := simtest.Replay(t, diary(), path)
			if f, failed := errors.AsType[*simtest.Failure](err); want == "" && err != nil || want != "" && (!failed || f.Message != want) {
				t.Errorf("got %v, want %q", err, want)
			}
		})
	}
}
