package raft_test

import (
	"slices"
	"testing"

	"github.com/kilnsim/kiln/examples/raft/kv"
	"github.com/kilnsim/kiln/nodes/expect"
	"github.com/kilnsim/kiln/simtest"
)

// tallies has a point for each bug, and one for findings without, so that a sweep
// counts them.
var tallies = func() map[bug]expect.Point {
	points := map[bug]expect.Point{"": expect.Sometimes("found: unexplained")}
	for _, b := range []bug{heartbeatRace, endlessTransfer, staleTail, pipelineDeadlock, compactedEntry} {
		points[b] = expect.Sometimes("found: " + string(b))
	}
	return points
}()

// TestControl sweeps with some ways round switched on. It fails if one of those bugs
// is found even so, or if safety is lost in any way but 695. It counts the rest.
func TestControl(t *testing.T) {
	sweep := func(name string, ways kv.WaysRound, avoided ...bug) {
		t.Run(name, func(t *testing.T) {
			test := example(ways, func(f *finding) error {
				unsafe := f.check == statesAgree || f.check == logsMatch
				if slices.Contains(avoided, f.bug) || unsafe && f.bug != heartbeatRace {
					return f
				}
				tallies[f.bug].Reach()
				return nil
			})
			test.Seeds = 8
			simtest.Sweep(t, test)
		})
	}
	sweep("none", kv.WaysRound{})
	var all []bug
	for _, b := range openBugs {
		sweep(b.number, b.way, b.bug)
		all = append(all, b.bug)
	}
	sweep("all", kv.WaysRound{NoFastPath: true, NoTransfers: true, DiscardLog: true, NoPipeline: true}, all...)
}
