package scenarios

import (
	"strings"
	"testing"
	"time"

	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/sim"
)

func TestOnlyAFaultOfItsOwnDiskExcusesALockReplica(t *testing.T) {
	r := &run{Scenario: &Scenario{cluster: cluster.Config{Members: append(members(cluster.Lock, 3), members(cluster.Tablet, 1)...)}}}
	r.applied = faults.Plan{
		{At: time.Second, Kind: faults.DiskError, Nodes: []string{"lock-1", "tablet-1"}},
		{At: time.Second, Kind: faults.BitRot, Nodes: []string{"lock-2", "lock-3"}},
	}
	r.rotted = map[time.Duration][]string{time.Minute: {"raft.log"}}
	const later, failed, rotted = time.Minute, "write raft.log: input/output error", "corrupt data in raft.log at offset 7"
	for c, want := range map[sim.Crash]bool{
		{Node: "lock-1", At: later, Cause: failed}:                                      true,
		{Node: "lock-2", At: later, Cause: rotted}:                                      true,
		{Node: "lock-2", At: 2 * later, Cause: rotted}:                                  false,
		{Node: "lock-1", At: 0, Cause: failed}:                                          false,
		{Node: "lock-1", At: later, Cause: "panic: nil map"}:                            false,
		{Node: "lock-1", At: later, Cause: rotted}:                                      false,
		{Node: "lock-2", At: later, Cause: failed}:                                      false,
		{Node: "lock-2", At: later, Cause: "corrupt data in raft.snapshot at offset 0"}: false,
		{Node: "tablet-1", At: later, Cause: failed}:                                    false,
	} {
		if r.mustExit(c) != want {
			t.Errorf("%v is excused: %v", c, !want)
		}
	}
	for _, node := range []string{"lock-2", "lock-2", "lock-3"} {
		if r.unrecoverable() {
			t.Errorf("three replicas need not serve after %v", r.sim.Crashes)
		}
		r.sim.Crashes = append(r.sim.Crashes, sim.Crash{Node: node, At: later, Cause: rotted})
	}
	if !r.unrecoverable() {
		t.Error("one replica of three is expected to serve")
	}
}

func TestAReplicaThatWasReplacedIsNoPartOfTheQuorum(t *testing.T) {
	for _, c := range []struct {
		replicas int
		replaced bool
		lost     string
		want     bool
	}{
		{3, true, "lock-1 lock-2", false},
		{3, true, "lock-new lock-2", true},
		{3, false, "lock-1 lock-2", true},
		{3, false, "lock-1", false},
		{3, false, "lock-new", false},
		{1, true, "lock-1", false},
		{1, true, "lock-new", true},
	} {
		all := append(members(cluster.Lock, c.replicas), cluster.Member{Name: "lock-new", Role: cluster.Lock, Replaces: "lock-1"})
		r := &run{Scenario: &Scenario{cluster: cluster.Config{Members: all}}, rotted: map[time.Duration][]string{0: {raftLog}}}
		if c.replaced {
			r.events = map[probe.Event]int{probe.LockReplaced: 1}
		}
		r.applied = faults.Plan{{Kind: faults.Truncation, Nodes: strings.Fields(c.lost)}}
		for name := range strings.FieldsSeq(c.lost) {
			r.sim.Crashes = append(r.sim.Crashes, sim.Crash{Node: name, Cause: "corrupt data in raft.log"})
		}
		if r.unrecoverable() != c.want {
			t.Errorf("%+v: the service need not come back: %v", c, !c.want)
		}
		if r.sim.Elapsed = time.Minute; r.unrecoverable() {
			t.Errorf("%+v: replicas count as lost a minute after they last refused to start", c)
		}
	}
}
