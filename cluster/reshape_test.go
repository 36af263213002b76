package cluster_test

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/mail"
	"github.com/kilnsim/kiln/sim"
	"github.com/kilnsim/kiln/table"
)

func splitting(servers int) cluster.Config {
	c := layout(servers, byName)
	c.Storage.SplitSize, c.Storage.BlockSize, c.Scripts.Enabled = 8<<10, 256, true
	return c
}

// grow writes rows that do not compress, in no order, and returns their keys in order.
func (s simulated) grow(ctx context.Context, t *testing.T, n, size int) (rows []string) {
	t.Helper()
	rng := s.w.Rand("rows")
	for _, i := range rng.Perm(n) {
		value := make([]byte, size)
		for j := range value {
			value[j] = byte(rng.Uint32())
		}
		rows = append(rows, fmt.Sprintf("%05d", i))
		testkit.Must(t, s.Table("t").Apply(ctx, rows[len(rows)-1], table.Set("f", "", value)))
	}
	slices.Sort(rows)
	return rows
}

// spread returns how many tablets of the table each server has, fewest first.
func (s simulated) spread(ctx context.Context, t *testing.T) (counts []int, byServer map[string]int) {
	t.Helper()
	tablets, err := s.Table("t").Tablets(ctx)
	testkit.Must(t, err)
	byServer = map[string]int{}
	for _, tablet := range tablets {
		byServer[tablet.Server]++
	}
	return slices.Sorted(maps.Values(byServer)), byServer
}

func TestTableSplitsSpreadsAndMergesAgain(t *testing.T) {
	simulateAs(t, 1, splitting(3), func(ctx context.Context, s simulated) {
		testkit.Must(t, s.CreateTable(ctx, "t", schema, "00100"))
		tbl, rows := s.Table("t"), s.grow(ctx, t, 400, 200)
		time.Sleep(time.Minute)
		own, all := s.spread(ctx, t)
		system, err := metadata.ParseTablets(s.Table(metadata.RootName).Scan(ctx, table.Range{}))
		testkit.Must(t, err)
		file, _, err := lock.NewClient(mail.NewClient(s.env.Net), s.config.LockAddresses()).Read(ctx, metadata.RootFile)
		testkit.Must(t, err)
		root, err := metadata.ParseTablet(file.Data)
		testkit.Must(t, err)
		for _, tablet := range append(system, root) { // balance is over all tablets, and METADATA has many here
			all[tablet.Owner.Address]++
		}
		if counts := slices.Sorted(maps.Values(all)); len(own) != 3 || counts[0] < 6 || counts[2]-counts[0] > 3 {
			t.Errorf("the servers have %v tablets, %v of them the table's", counts, own)
		}
		if got := keys(ctx, t, tbl, table.Range{}); !slices.Equal(got, rows) {
			t.Errorf("found %q", got)
		}
		testkit.Must(t, tbl.DropRows(ctx, table.Range{Start: "00001", End: "00399"}))
		time.Sleep(2 * time.Minute)
		// What stays is the initial split, and one at each place where METADATA has split.
		tablets, err := tbl.Tablets(ctx)
		pinned := slices.IndexFunc(tablets, func(t client.Tablet) bool { return t.Rows.End == "00100" })
		if holders := keys(ctx, t, s.Table(metadata.RootName), table.Range{}); pinned < 0 || len(holders) < 2 || len(tablets) > 1+len(holders) {
			t.Fatalf("there are %d tablets, %v, in %d of METADATA", len(tablets), err, len(holders))
		}
		var events []client.Event // of all, since METADATA may have split on both sides of any one
		for _, tablet := range tablets {
			events = append(events, tablet.Events...)
		}
		if !slices.ContainsFunc(events, func(e client.Event) bool { return strings.HasPrefix(e.Text, "merged from") }) {
			t.Errorf("the events are %+v", events)
		}
		if got := keys(ctx, t, tbl, table.Range{}); fmt.Sprint(got) != "[00000 00399]" {
			t.Errorf("found %q", got)
		}
	})
}

func TestEventLogIsBounded(t *testing.T) {
	simulate(t, 1, 1, func(ctx context.Context, s simulated) {
		testkit.Must(t, s.CreateTable(ctx, "t", schema))
		for range 2 * metadata.MaxEvents {
			testkit.Must(t, s.Table("t").DropRows(ctx, table.Range{}))
		}
		if tablets, err := s.Table("t").Tablets(ctx); err != nil || len(tablets[0].Events) != metadata.MaxEvents {
			t.Errorf("the tablets are %+v, %v", tablets, err)
		}
	})
}

// With no master, servers still split. The next master learns of it by looking.
func TestSplitNeedsNoMaster(t *testing.T) {
	simulateAs(t, 1, splitting(2), func(ctx context.Context, s simulated) {
		testkit.Must(t, s.CreateTable(ctx, "t", schema))
		testkit.Must(t, s.Table("t").Apply(ctx, "r", table.DeleteRow()))
		heal := s.w.Partition(s.nodes[cluster.Master], s.nodes[cluster.Tablet])
		rows := s.grow(ctx, t, 200, 200)
		before, _ := s.spread(ctx, t)
		for _, n := range s.nodes[cluster.Tablet] {
			n.ResetConnections() // so that no notice is merely late
		}
		heal()
		time.Sleep(time.Minute)
		after, _ := s.spread(ctx, t)
		if got := keys(ctx, t, s.Table("t"), table.Range{}); len(before) != 1 || before[0] < 4 || len(after) != 2 || !slices.Equal(got, rows) {
			t.Errorf("the servers had %v tablets and have %v, with %d rows", before, after, len(got))
		}
	})
}

func TestScansAndScriptsOutlastTheirTablets(t *testing.T) {
	config := splitting(3)
	config.Storage.SplitSize, config.Storage.MemtableSize, config.Storage.LogFileSize = 8<<20, 1<<20, 1<<20
	simulateAs(t, 1, config, func(ctx context.Context, s simulated) {
		testkit.Must(t, s.CreateTable(ctx, "t", schema))
		tbl, rows := s.Table("t"), s.grow(ctx, t, 60, 100<<10)
		// Each of these happens while a reader is some way into the table.
		changes := []func(){
			func() { s.grow(ctx, t, 60, 100<<10); time.Sleep(time.Second) },
			func() {
				_, servers := s.spread(ctx, t)
				testkit.Must(t, s.Drain(ctx, slices.Min(slices.Collect(maps.Keys(servers)))))
			},
		}
		var scanned []string
		for row, err := range tbl.Scan(ctx, table.Range{}, client.MaxVersions(1)) {
			if testkit.Must(t, err); len(scanned) == 1 {
				changes[0]()
			}
			scanned = append(scanned, row.Key)
		}
		emitted := 0
		totals, err := tbl.RunScript(ctx, "count('rows')\nemit(row.cells[0])", []table.Range{{}}, func(table.Row) error {
			if emitted++; emitted == 1 {
				changes[1]()
			}
			return nil
		})
		if counts, _ := s.spread(ctx, t); !slices.Equal(scanned, rows) || err != nil || emitted != 60 || totals["rows"][""] != 60 || slices.Equal(counts, []int{1}) {
			t.Errorf("scanned %q; the script emitted %d rows and gave %+v, %v; the tablets are %v", scanned, emitted, totals, err, counts)
		}
	})
}

func TestDrainedServerHandsOverWithNothingToReplay(t *testing.T) {
	simulate(t, 1, 2, func(ctx context.Context, s simulated) {
		time.Sleep(5 * time.Second)
		testkit.Must(t, s.CreateTable(ctx, "t", schema, "00010", "00020", "00030"))
		rows, leaving := s.grow(ctx, t, 40, 10), s.nodes[cluster.Tablet][0]
		testkit.Must(t, s.Drain(ctx, byName(leaving.Name(), 1)))
		for _, name := range files(t, s.env.Store, metadata.LogsDir) {
			if strings.HasSuffix(name, ".index") {
				t.Errorf("a log was recovered: %s", name)
			}
		}
		leaving.PowerOff()
		start := time.Now()
		if got := keys(ctx, t, s.config.Client(s.env.Net).Table("t"), table.Range{}); !slices.Equal(got, rows) || time.Since(start) > time.Second {
			t.Errorf("found %q after %v", got, time.Since(start))
		}
		leaving.Restart()
		time.Sleep(time.Minute)
		if counts, _ := s.spread(ctx, t); len(counts) != 2 {
			t.Errorf("after it came back, the servers have %v tablets", counts)
		}
	})
}

// The master's next round is an hour away, so it must be prompted again after one that moved nothing.
func TestDrainOutlastsALateAnswerToTheMaster(t *testing.T) {
	for i, late := range []string{"the server that leaves", "its heir"} {
		t.Run(late, func(t *testing.T) {
			simulateAs(t, 1, atRest(2), func(ctx context.Context, s simulated) {
				time.Sleep(5 * time.Second)
				testkit.Must(t, s.CreateTable(ctx, "t", schema, "00010", "00020", "00030"))
				time.Sleep(5 * time.Second)
				servers := s.nodes[cluster.Tablet]
				mend := s.w.Impair(servers[i:i+1], s.nodes[cluster.Master], sim.Impairment{Delay: 500 * time.Millisecond})
				time.AfterFunc(2*time.Second, func() { mend() })
				start := time.Now()
				testkit.Must(t, s.Drain(ctx, byName(servers[0].Name(), 1)))
				if took := time.Since(start); took < 2*time.Second || took > 5*time.Second {
					t.Errorf("the drain took %v, and the answers were late for 2s", took)
				}
			})
		})
	}
}

// Every message takes 10 ms one way, so a round trip shows as 20, and a new connection as 30 more.
func TestColdLookupTakesThreeRoundTrips(t *testing.T) {
	const way = 10 * time.Millisecond
	config := cluster.Config{Members: slices.Delete(layout(1, byName).Members, 1, 4), Lease: time.Minute}
	instant := sim.Range{Min: time.Microsecond, Max: time.Microsecond}
	testkit.SimulateIn(t, sim.Config{NetworkLatency: sim.Range{Min: way, Max: way}, DiskLatency: instant, SyncLatency: instant}, func(w *sim.World) {
		for _, m := range config.Members {
			w.Start(m.Name, config.Actor(m))
		}
		testkit.On(w, "client", func(ctx context.Context, env nodes.Env) {
			first := config.Client(env.Net)
			testkit.Must(t, first.CreateTable(ctx, "t", schema, "b", "c"))
			keys(ctx, t, first.Table("t"), table.Range{})
			w.Node("master-4").Kill()
			tbl := config.Client(env.Net).Table("t")
			const connecting = 2 * 3 * way // to the lock service and to the server
			for i, want := range []time.Duration{connecting + (3+1)*2*way, 2 * way, 2 * way} {
				start := time.Now()
				if _, err := tbl.Get(ctx, string(rune('a'+i))); err != nil || time.Since(start).Round(way) > want {
					t.Errorf("read %d took %v, %v; want %v", i, time.Since(start), err, want)
				}
			}
		})
	})
}
