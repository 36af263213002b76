package raft_test

import (
	"errors"
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/kilnsim/kiln/examples/raft/kv"
	"github.com/kilnsim/kiln/sim"
	"github.com/kilnsim/kiln/simtest"
)

func TestMain(m *testing.M) { sim.Main(m) }

var update = flag.Bool("update", false, "have TestFind search for each bug, and rewrite its replay file")

// openBugs has each bug as upstream describes it, and the way round it.
var openBugs = []struct {
	number string
	finding
	way kv.WaysRound
}{
	{"695", finding{check: statesAgree, bug: heartbeatRace}, kv.WaysRound{NoFastPath: true}},
	{"696", finding{check: writesAccepted, bug: endlessTransfer}, kv.WaysRound{NoTransfers: true}},
	{"697", finding{check: allCatchUp, bug: staleTail}, kv.WaysRound{DiscardLog: true}},
	{"612", finding{check: allCatchUp, bug: pipelineDeadlock}, kv.WaysRound{NoPipeline: true}},
}

// unprotected has no way round anything, and fails on any finding.
func unprotected() simtest.Test { return example(kv.WaysRound{}, func(f *finding) error { return f }) }

func replayFile(number string) string { return filepath.Join("testdata", number+".json") }

func TestReplay(t *testing.T) {
	for _, b := range openBugs {
		t.Run(b.number, func(t *testing.T) {
			err := simtest.Replay(t, unprotected(), replayFile(b.number))
			if f, failed := errors.AsType[*simtest.Failure](err); !failed || !strings.Contains(f.Message, b.cause()) {
				t.Fatalf("want %q, got %v\nIf the simulator or the example has changed, make new replay files:\n"+
					"    go test ./examples/raft -run TestFind -update", b.cause(), err)
			}
			t.Log(err)
		})
	}
}

func TestFind(t *testing.T) {
	if !*update {
		t.Skip("this takes minutes, and runs with -update")
	}
	for _, b := range openBugs {
		t.Run(b.number, func(t *testing.T) {
			out := t.TempDir()
			t.Setenv("KILN_OUT", out)
			test := unprotected()
			test.Seeds = 2000
			_ = simtest.Find(t, test, b.cause()) // which logs the failure, and saves it

			saved, err := filepath.Glob(filepath.Join(out, "*.json"))
			if len(saved) != 1 {
				t.Fatalf("want one replay file in %s, got %v, %v", out, saved, err)
			}
			data, err := os.ReadFile(saved[0])
			if err == nil {
				err = os.WriteFile(replayFile(b.number), data, 0o600)
			}
			if err != nil {
				t.Fatal(err)
			}
			t.Logf("moved to %s; replay it with\n    go test ./examples/raft -v -run TestReplay/%s", replayFile(b.number), b.number)
		})
	}
}
