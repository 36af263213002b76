package scenarios

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/internal/scenarios/workload"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/sim"
)

// damagedLog returns a run in which a node wrote the rows 0 to 9 of a family, half a second
// apart, and died at 5 s. Its records from first up to end were then zeroed.
func damagedLog(t *testing.T, node, family string, first, end int) (*run, *sim.Damage) {
	t.Helper()
	f := &writtenFile{node: node, name: "logs/7/000001.log"}
	if strings.HasPrefix(node, "lock") {
		f.name = raftLog
	}
	state, err := proto.Marshal(&pb.Tablet{Format: metadata.Format, TableName: "rows"})
	testkit.Must(t, err)
	set, starts := &pb.Mutation{Kind: pb.Mutation_KIND_SET, Family: family, Value: state}, []int64{0}
	for i := range 10 {
		payload, err := proto.Marshal(&pb.LogBatch{Entries: []*pb.LogEntry{{Row: fmt.Append(nil, i), Mutations: []*pb.Mutation{set}}}})
		testkit.Must(t, err)
		f.data = record.Append(f.data, f.name, int64(len(f.data)), payload)
		f.syncs, starts = append(f.syncs, syncPoint{int64(len(f.data)), time.Duration(i) * time.Second / 2}), append(starts, int64(len(f.data)))
	}
	d := &sim.Damage{Harm: sim.ZeroSectors, Node: node, File: f.name, InStore: f.name != raftLog, At: 5 * time.Second, From: starts[first], To: starts[end]}
	r := &run{Scenario: &Scenario{cluster: cluster.Config{Members: slices.Concat(members(cluster.Lock, 3), members(cluster.Tablet, 2))}}}
	r.syncs, r.damages = &syncLog{files: []*writtenFile{f}}, func() []sim.Damage { return []sim.Damage{*d} }
	r.sim.Lives = []sim.Life{{Node: node, To: 5 * time.Second}}
	return r, d
}

func TestTheWindowHasOnlyTheLastSecondOfALog(t *testing.T) {
	idle := func(r *run, _ *sim.Damage) { r.sim.Lives[0].To = time.Minute }
	idleAnd := func(kind faults.Kind, node string) func(*run, *sim.Damage) {
		return func(r *run, d *sim.Damage) {
			idle(r, d)
			r.applied = faults.Plan{{At: 4 * time.Second, For: time.Minute, Kind: kind, Nodes: []string{node}}}
		}
	}
	for name, c := range map[string]struct {
		first, end int
		edit       func(*run, *sim.Damage)
		want       string
	}{
		"the last records":         {first: 8, end: 10, want: "89"},
		"older records too":        {first: 4, end: 10},
		"not the last record":      {first: 7, end: 8},
		"cut short":                {7, 8, func(_ *run, d *sim.Damage) { d.Harm = sim.Truncate }, "789"},
		"one bit":                  {9, 10, func(_ *run, d *sim.Damage) { d.Harm = sim.FlipBit }, ""},
		"another file":             {8, 10, func(_ *run, d *sim.Damage) { d.File = "logs/7/END" }, ""},
		"an idle server":           {8, 10, idle, ""},
		"idle, with a stuck disk":  {8, 10, idleAnd(faults.DiskStall, "tablet-1"), "89"},
		"idle, with another stuck": {8, 10, idleAnd(faults.DiskStall, "tablet-2"), ""},
		"a log that has rolled": {8, 10, func(r *run, _ *sim.Damage) {
			r.syncs.files = append(r.syncs.files, &writtenFile{name: "logs/7/000002.log", syncs: make([]syncPoint, 2)})
		}, ""},
	} {
		r, d := damagedLog(t, "tablet-1", "f", c.first, c.end)
		if c.edit != nil {
			c.edit(r, d)
		}
		if got := strings.Join(slices.Sorted(maps.Keys(r.window().rows)), ""); got != c.want || r.lostOwnRecords() {
			t.Errorf("%s: the window has the rows %q, want %q", name, got, c.want)
		}
	}
}

func TestWhenTheWindowExcusesMoreThanRows(t *testing.T) {
	lost, crash := workload.Failf(workload.Durable, "lost"), workload.Crashed(sim.Crash{Cause: "panic"})
	for _, c := range []struct {
		node, family    string
		first, replicas int
		want            bool
	}{
		{"tablet-1", metadata.Family, 8, 3, true},
		{"tablet-1", metadata.Family, 2, 3, false},
		{"tablet-1", "f", 8, 3, false},
		{"lock-1", "", 8, 1, true},
		{"lock-1", "", 2, 1, false},
	} {
		r, _ := damagedLog(t, c.node, c.family, c.first, 10)
		r.cluster.Members = members(cluster.Lock, c.replicas)
		left := r.dropExcused([]error{lost, crash}, nil)
		if _, inWindow := r.excuse(); slices.Contains(left, lost) == c.want || inWindow != c.want || !slices.Contains(left, crash) {
			t.Errorf("%+v: %v are left", c, left)
		}
	}
}

func TestALostStateExcusesNoOtherTableAndNothingEarlier(t *testing.T) {
	r, d := damagedLog(t, "tablet-1", metadata.Family, 8, 10)
	var checks []error
	for _, name := range []string{"rows", "ledger"} {
		r.live = append(r.live, workload.New(workload.Spec{Kind: workload.Ledger, Table: name}, nil, nil))
		checks = append(checks, workload.Failf(workload.Durable, "in %s", name))
	}
	early, late := workload.FoundAt(d.At-1, workload.Failf(workload.Consistent, "early")), workload.FoundAt(d.At+1, workload.Failf(workload.Consistent, "late"))
	left := slices.DeleteFunc(r.dropExcused(slices.Concat(checks, []error{early, late}), checks), func(err error) bool { return err == nil })
	if !slices.Equal(left, []error{early, checks[1]}) {
		t.Errorf("%v are left", left)
	}
}

// The records of damagedLog pass for a Raft log's, whose entries are in the same field.
func TestTheWindowOfOneReplicaCountsOnlyIfTheMajorityNeededItsCopy(t *testing.T) {
	for holders, want := range map[string]bool{
		"":              false, // the entries were never committed
		"lock-2":        true,
		"lock-2 lock-3": false,
		"lock-2 lock-1": false, // they were sent again
	} {
		r, _ := damagedLog(t, "lock-1", "", 8, 10)
		for node := range strings.FieldsSeq(holders) {
			sound := *r.syncs.files[0]
			sound.node, sound.created = node, time.Minute
			r.syncs.files = append(r.syncs.files, &sound)
		}
		if r.lostOwnRecords() != want {
			t.Errorf("with copies at %q, an entry counts as lost: %v", holders, !want)
		}
	}
}
