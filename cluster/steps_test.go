package cluster_test

import (
	"context"
	"flag"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/master"
	"github.com/kilnsim/kiln/sim"
	"github.com/kilnsim/kiln/table"
	"github.com/kilnsim/kiln/tablet"
)

// An operation is something that a cluster does to table t, which begins on the
// server "owner". The server "meta" has the root and METADATA.
type operation struct {
	name    string
	actors  []string // the nodes to crash
	others  []string // further servers
	splits  []string
	logFile int           // Storage.LogFileSize
	proof   []probe.Event // each must happen while the steps are counted

	// prepare returns the operation itself.
	prepare func(*ledger) func(context.Context) error

	// changed is for a change of the table, and is called if that turns out to be made.
	changed func(*ledger)
}

var droppedRows = table.Range{Start: "r2", End: "r6"}

var operations = []operation{{
	name: "flush", actors: []string{"owner"}, proof: []probe.Event{probe.Flush},
	prepare: func(l *ledger) func(context.Context) error { return l.table.Flush },
}, {
	name: "compaction", actors: []string{"owner"}, proof: []probe.Event{probe.MajorCompaction},
	prepare: func(l *ledger) func(context.Context) error { return l.table.Compact },
}, {
	name: "split", actors: []string{"owner", "meta"}, proof: []probe.Event{probe.Split},
	prepare: prepareSplit,
}, {
	name: "merge", actors: []string{"owner"}, proof: []probe.Event{probe.Merge},
	prepare: prepareMerge,
}, {
	name: "move", actors: []string{"owner", "heir"}, others: []string{"heir"}, proof: []probe.Event{probe.Move},
	prepare: func(l *ledger) func(context.Context) error {
		t, heir := l.states("t")[0], l.server("heir")
		return func(ctx context.Context) error { return l.move(ctx, t, heir) }
	},
}, {
	name: "recovery", actors: []string{"master", "sorter", "heir"}, others: []string{"heir", "sorter"}, logFile: 400,
	proof:   []probe.Event{probe.Reassignment, sortedBy("sorter"), probe.LogRecovery},
	prepare: prepareRecovery,
}, {
	name: "add-family", actors: []string{"master", "owner"}, splits: []string{"r4"}, proof: []probe.Event{probe.SchemaChange},
	prepare: func(l *ledger) func(context.Context) error {
		return func(ctx context.Context) error { return l.table.Alter(ctx, addFamily("h")) }
	},
	changed: func(l *ledger) { l.requireFamilies("f", "g", "h") },
}, {
	name: "drop-family", actors: []string{"master", "owner"}, splits: []string{"r4"}, proof: []probe.Event{probe.Erasure},
	prepare: func(l *ledger) func(context.Context) error {
		return func(ctx context.Context) error { return l.table.DropFamily(ctx, "g") }
	},
	changed: func(l *ledger) {
		l.requireFamilies("f")
		l.erased(func(c column) bool { return c.family == "g" })
		l.must(l.table.Alter(l.ctx, addFamily("g"))) // cells that were only hidden would show
	},
}, {
	name: "drop-rows", actors: []string{"master", "owner"}, splits: []string{"r4"}, proof: []probe.Event{probe.Erasure},
	prepare: func(l *ledger) func(context.Context) error {
		return func(ctx context.Context) error { return l.table.DropRows(ctx, droppedRows) }
	},
	changed: func(l *ledger) { l.erased(func(c column) bool { return droppedRows.Contains(c.row) }) },
}}

const stepsSplitSize = 12 << 10

func prepareSplit(l *ledger) func(context.Context) error {
	for i := range 4 {
		l.put(fmt.Sprint("r", 2*i, "-large"), "f", noise(stepsSplitSize/3))
	}
	return func(ctx context.Context) error {
		err := l.table.Flush(ctx)
		l.awaitFirst(ctx, probe.Split)
		if err != nil {
			return err
		}
		return l.readAll(ctx)
	}
}

// prepareMerge leaves rows that the left half has dropped in a file that the right still uses.
func prepareMerge(l *ledger) func(context.Context) error {
	ctx, cancel := context.WithTimeout(l.ctx, time.Minute)
	defer cancel()
	l.must(prepareSplit(l)(ctx))
	halves := l.states("t")
	gone := table.Range{Start: "r0", End: "r3"}
	l.must(l.table.DropRows(ctx, gone))
	l.erased(func(c column) bool { return gone.Contains(c.row) })
	l.put("r7", "f", "")
	return func(ctx context.Context) error {
		_, err := wire.Merge.Call(ctx, l.mail, halves[0].Owner.Address, &pb.MergeRequest{Left: halves[0].Id, Right: halves[1].Id})
		return err
	}
}

// prepareRecovery spreads the writes in the log over enough files for every server to sort one.
func prepareRecovery(l *ledger) func(context.Context) error {
	for i := range 3 {
		l.put(fmt.Sprint("r", i, "-logged"), "f", noise(400))
	}
	return func(ctx context.Context) error {
		time.Sleep(10 * time.Millisecond) // for a write to be under way
		l.w.Node("owner").PowerOff()
		l.awaitFirst(ctx, probe.Reassignment)
		// The ledger's client would first wait on the dead server.
		fresh := l.config.Client(l.env.Net)
		defer fresh.Close()
		tablets, err := fresh.Table("t").Tablets(ctx)
		if err == nil && tablets[0].Server != byName("heir", 1) {
			err = fmt.Errorf("the tablet went to %s, not to the heir", tablets[0].Server)
		} else if err == nil {
			_, err = fresh.Table("t").Get(ctx, "r0")
		}
		return err
	}
}

// awaitFirst returns soon after the event, or when ctx ends: a crash may prevent it.
func (r *rig) awaitFirst(ctx context.Context, e probe.Event) {
	for r.count(e) == 0 && ctx.Err() == nil {
		time.Sleep(5 * time.Millisecond)
	}
}

func (l *ledger) readAll(ctx context.Context) error {
	for _, err := range l.table.Scan(ctx, allRows) {
		if err != nil {
			return err
		}
	}
	return nil
}

func (l *ledger) requireFamilies(want ...string) {
	s, err := l.table.Schema(l.ctx)
	l.must(err)
	if !slices.EqualFunc(s.Families, want, func(f table.Family, name string) bool { return f.Name == name }) {
		l.t.Fatalf("the families are %v, want %q", s.Families, want)
	}
}

// settledVersion returns the table's version, once every tablet is said to go by it.
func (l *ledger) settledVersion() uint64 {
	var t *pb.Table
	l.await("the table's change to settle", func() bool {
		file, _, err := l.locks.Read(l.ctx, metadata.TableFile("t"))
		l.must(err)
		t, err = metadata.ParseTable(file.Data)
		l.must(err)
		return t.Adopted == t.Version
	})
	return t.Version
}

// A stepCrash says how a run is cut short. The zero value lets it be.
type stepCrash struct {
	node   string
	step   int
	after  func(*sim.Node, int) <-chan struct{}
	giveUp bool // the client stops asking for a change of the table, and leaves it in flight
}

var killAtEveryStep = flag.Bool("kill", false, "have TestCrashAtEveryStep also kill at each step, which doubles its time")

// TestCrashAtEveryStep takes each operation, each node that acts in it and each of that
// node's steps, and cuts the node's power there. A kill is milder on files, but lets a
// last message arrive, and tells peers at once.
func TestCrashAtEveryStep(t *testing.T) {
	for _, op := range operations {
		t.Run(op.name, func(t *testing.T) {
			steps := op.run(t, stepCrash{})
			for _, node := range op.actors {
				t.Logf("%s takes %d steps", node, steps[node])
				if steps[node] == 0 {
					t.Errorf("%s has no part in this", node)
				}
				for step := 1; step <= steps[node] && !t.Failed(); step += testkit.Depth(13, 1) {
					t.Run(fmt.Sprint(node, "/power/", step), func(t *testing.T) {
						op.run(t, stepCrash{node, step, (*sim.Node).PowerOffAfter, step%2 == 1})
					})
					if *killAtEveryStep {
						t.Run(fmt.Sprint(node, "/kill/", step), func(t *testing.T) {
							op.run(t, stepCrash{node, step, (*sim.Node).KillAfter, step%2 == 0})
						})
					}
				}
			}
		})
	}
}

// run returns how many steps each actor took in the operation.
func (op operation) run(t *testing.T, crash stepCrash) (steps map[string]int) {
	config := cluster.Config{
		Lease:   lock.MinTTL,
		Storage: tablet.Storage{BlockSize: 256, SplitSize: stepsSplitSize, LogFileSize: op.logFile, MaxLogFiles: 100},
		Upkeep:  master.Upkeep{Interval: 2 * time.Second, CollectInterval: time.Second, MergeSize: 1},
	}
	servers := append([]string{"meta", "owner"}, op.others...)
	runRig(t, 1, 1, config, func(r *rig) {
		for _, name := range servers {
			r.addServers(name)
		}
		l := newLedger(r, op.splits)
		act, version := op.prepare(l), l.settledVersion()
		var err error
		steps, err = op.perform(l, act, crash)
		restart := func() {
			for _, name := range append(servers, "master") {
				r.w.Node(name).Restart()
			}
		}
		restart()
		if op.changed != nil {
			now := l.settledVersion()
			if err != nil && now == version {
				// The lock service holds a change back while a dead server may have the table
				// cached. Once a later change is made, this one has been too, or never will be.
				l.must(l.table.Alter(l.ctx, func(s *table.Schema) { s.Groups = append(s.Groups, table.Group{Name: "later"}) }))
				now = l.settledVersion() - 1
			}
			switch {
			case err != nil && !crash.giveUp:
				t.Fatalf("the change failed though its client kept on: %v", err)
			case now == version+1:
				op.changed(l)
			case now != version || err == nil:
				t.Fatalf("the table went from version %d to %d, by a change that returned %v", version, now, err)
			default:
				l.requireFamilies("f", "g")
			}
		}
		l.audit("after the crash")

		collections := r.count(collectionDone)
		r.await("a collection of files", func() bool { return r.count(collectionDone) > collections })
		// Caches and open files would hide the loss of what was deleted, or never synced.
		r.shutDown(servers...)
		restart()
		l.audit("after a collection and a power cut")
	})
	return steps
}

// newLedger makes a table with values, overwrites and deletions, both in files and in the log.
func newLedger(r *rig, splits []string) *ledger {
	r.must(r.CreateTable(r.ctx, "t", schema, splits...))
	r.place("owner", "t")
	r.place("meta", metadata.RootName, metadata.MetadataName)
	l := &ledger{rig: r, table: r.Table("t"), allowed: map[column][]string{}}
	for i := range 8 {
		l.put(fmt.Sprint("r", i), "fg"[i%2:][:1], noise(16))
	}
	r.must(l.table.Flush(r.ctx))
	l.put("r0", "f", "")
	l.put("r5", "g", noise(16))
	r.must(l.table.Flush(r.ctx))
	l.put("r1", "g", "")
	l.put("r3", "g", noise(16))
	l.put("r4", "f", noise(16))
	l.put("r7", "f", noise(16))
	return l
}

// perform runs the operation beside a writer, and returns how it ended.
func (op operation) perform(l *ledger, act func(context.Context) error, crash stepCrash) (steps map[string]int, err error) {
	steps = map[string]int{}
	before := map[probe.Event]int{}
	for _, node := range op.actors {
		steps[node] = -l.w.Node(node).Steps()
	}
	for _, e := range op.proof {
		before[e] = l.count(e)
	}
	// A nil channel would change the select below, and with it the run.
	struck := make(<-chan struct{})
	if crash.step > 0 {
		struck = crash.after(l.w.Node(crash.node), crash.step)
	}

	acting, giveUp := context.WithTimeout(l.ctx, time.Minute)
	defer giveUp()
	writing, stopWriting := context.WithCancel(l.ctx)
	defer stopWriting()
	var tasks sync.WaitGroup
	tasks.Go(func() { l.keepWriting(writing, time.Millisecond) })
	ended := make(chan struct{})
	tasks.Go(func() { defer close(ended); err = act(acting) })
	select {
	case <-struck:
	case <-ended:
	}
	for _, node := range op.actors {
		steps[node] += l.w.Node(node).Steps()
	}
	stopWriting()

	switch {
	case crash.step == 0:
		l.must(err)
		for _, e := range op.proof {
			if l.count(e) == before[e] {
				l.t.Fatalf("there was no %s among the steps", e)
			}
		}
	case l.w.Node(crash.node).Up():
		l.t.Fatalf("%s took only %d steps this time", crash.node, steps[crash.node])
	default:
		if crash.giveUp || op.changed == nil {
			giveUp()
		}
		time.Sleep(100 * time.Millisecond)
		l.w.Node(crash.node).Restart()
	}
	tasks.Wait()
	return steps, err
}
