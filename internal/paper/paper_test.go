package paper

import (
	"bytes"
	"compress/flate"
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
	"github.com/kilnsim/kiln/table"
)

func TestMain(m *testing.M) { testkit.Main(m) }

const rows = 601 // so that nothing divides it

type rig struct {
	*Trial
	ctx context.Context
	w   *sim.World
}

// withTrial gives f a trial that is yet to be prepared, in a cluster of its own.
func withTrial(t *testing.T, b Benchmark, f func(rig)) {
	t.Helper()
	config := cluster.Config{Members: []cluster.Member{
		{Name: "lock", Role: cluster.Lock, Address: "lock:1", RaftAddress: "lock:2"},
		{Name: "master", Role: cluster.Master, Address: "master:1"},
		{Name: "tablet", Role: cluster.Tablet, Address: "tablet:1"},
	}}
	testkit.Simulate(t, 1, func(w *sim.World) {
		for _, m := range config.Members {
			w.Start(m.Name, config.Actor(m))
		}
		testkit.On(w, "client", func(ctx context.Context, env nodes.Env) {
			f(rig{NewTrial(config.Client(env.Net), Config{Benchmark: b, Rows: rows, ValueSize: 100, Callers: 3, Tablets: 4, Patience: time.Minute}), ctx, w})
		})
	})
}

func (r rig) wantTables(t *testing.T, want ...string) {
	t.Helper()
	if got, err := r.client.Tables(r.ctx); err != nil || !slices.Equal(got, want) {
		t.Errorf("the tables are %q, not %q; %v", got, want, err)
	}
}

func TestEachBenchmarkDoesItsWork(t *testing.T) {
	// Hashing leaves 1/e of the rows unwritten.
	for b, want := range map[Benchmark]struct{ fewest, most, cells int }{
		SequentialWrites: {rows, rows, rows}, RandomWrites: {350, 410, rows}, MemoryReads: {60, 60, 60},
		SequentialReads: {rows, rows, rows}, RandomReads: {rows, rows, rows}, Scans: {rows, rows, rows},
	} {
		withTrial(t, b, func(r rig) {
			testkit.Must(t, r.Prepare(r.ctx))
			usage, err := r.table.Usage(r.ctx)
			testkit.Must(t, err)
			reads := !strings.HasSuffix(string(b), "writes")
			if u := usage[family]; u.Disk > 0 != reads || u.Memory > 0 != (b == MemoryReads) {
				t.Errorf("%s begins with %+v", b, u)
			}
			start := r.w.Now()
			got, err := r.Measure(r.ctx)
			if err != nil || got.Values != rows || got.Elapsed != r.w.Now()-start || got.P50 <= 0 ||
				!slices.IsSorted([]time.Duration{got.P50, got.P90, got.P99, got.P999, got.Max, got.Elapsed}) {
				t.Errorf("%s gave %+v, %v", b, got, err)
			}
			found, cells := 0, 0
			for row, err := range r.table.Scan(r.ctx, table.Range{}) {
				testkit.Must(t, err)
				found, cells = found+1, cells+len(row.Cells)
			}
			if found < want.fewest || found > want.most || cells != want.cells {
				t.Errorf("%s left %d rows with %d cells, want %+v", b, found, cells, want)
			}
			testkit.Must(t, r.Remove(r.ctx))
			r.wantTables(t)
		})
	}
}

func TestBadReadsAreErrors(t *testing.T) {
	for _, b := range []Benchmark{SequentialReads, RandomReads, MemoryReads, Scans} {
		for name, damage := range map[string][]table.Mutation{
			"missing": {table.DeleteRow()},
			"changed": {table.DeleteRow(), table.Set(family, "", make([]byte, 100))},
			"added":   {table.Set(family, "other", nil)},
		} {
			withTrial(t, b, func(r rig) {
				testkit.Must(t, r.Prepare(r.ctx))
				row := scatter(7, r.rows)
				testkit.Must(t, r.table.Apply(r.ctx, key(row), damage...))
				if _, err := r.Measure(r.ctx); !errors.Is(err, ErrWrong) || !strings.Contains(err.Error(), key(row)) {
					t.Errorf("%s of a %s cell gave %v", b, name, err)
				}
			})
		}
	}
	withTrial(t, Scans, func(r rig) {
		testkit.Must(t, r.Prepare(r.ctx))
		testkit.Must(t, r.table.Apply(r.ctx, key(rows-1), table.DeleteRow()))
		if _, err := r.Measure(r.ctx); !errors.Is(err, ErrWrong) {
			t.Errorf("a scan that ended early gave %v", err)
		}
	})
}

func TestStoppingAtAnyStageLeavesNoTable(t *testing.T) {
	for _, at := range []string{"reaching the cluster", "making its table", "finding the tablets", "loading", "flushing", "warming", "measuring"} {
		withTrial(t, MemoryReads, func(r rig) {
			ctx, stop := context.WithCancel(r.ctx)
			defer stop()
			r.config.Progress = func(stage string, done, _ int) {
				if stage == at && (at != "measuring" || done > 0) {
					stop()
				}
			}
			var got Result
			err := r.Prepare(ctx)
			if err == nil {
				got, err = r.Measure(ctx)
			}
			if !errors.Is(err, context.Canceled) || got.Values == rows || got.Values > 0 != (at == "measuring") {
				t.Errorf("stopped at %s: got %+v, %v", at, got, err)
			}
			testkit.Must(t, r.Remove(ctx))
			time.Sleep(time.Minute)
			r.wantTables(t)
		})
	}
}

func TestAnotherTableOfItsNameIsLeftAlone(t *testing.T) {
	withTrial(t, Scans, func(r rig) {
		testkit.Must(t, r.client.CreateTable(r.ctx, r.Table(), table.Schema{}))
		if err := r.Prepare(r.ctx); !errors.Is(err, client.ErrExists) {
			t.Errorf("got %v", err)
		}
		testkit.Must(t, r.Remove(r.ctx))
		r.wantTables(t, r.Table())
	})
}

func TestADeadClusterIsGivenUp(t *testing.T) {
	withTrial(t, SequentialReads, func(r rig) {
		testkit.Must(t, r.Prepare(r.ctx))
		r.w.Node("tablet").Kill()
		r.w.Node("master").Kill()
		if got, err := r.Measure(r.ctx); !errors.Is(err, context.DeadlineExceeded) || got.Elapsed.Round(time.Second) != time.Minute {
			t.Errorf("got %+v, %v", got, err)
		}
		if err := r.Remove(r.ctx); err == nil || !strings.Contains(err.Error(), r.Table()) {
			t.Errorf("the removal gave %v", err)
		}
	})
}

func TestValuesDoNotCompress(t *testing.T) {
	var packed bytes.Buffer
	w, err := flate.NewWriter(&packed, flate.BestCompression)
	testkit.Must(t, err)
	values := source{size: 1000}
	for row := range 100 {
		_, err := w.Write(values.value(row))
		testkit.Must(t, err)
	}
	if err := w.Close(); err != nil || packed.Len() < 100_000 {
		t.Errorf("100,000 bytes became %d; %v", packed.Len(), err)
	}
}

func TestPercentilesAreWithinOnePercent(t *testing.T) {
	testkit.Check(t, func(t *rapid.T) {
		all, l := rapid.SliceOfN(rapid.Int64Range(0, 1<<61), 1, 300).Draw(t, "latencies"), new(latencies)
		for _, d := range all {
			l.add(time.Duration(d))
		}
		slices.Sort(all)
		thousandths := rapid.IntRange(1, 1000).Draw(t, "thousandths")
		rank := 1
		for rank*1000 < thousandths*len(all) {
			rank++
		}
		if got, want := int64(l.within(thousandths)), all[rank-1]; got < want || got > min(want+want/100, all[len(all)-1]) {
			t.Fatalf("got %d, want %d", got, want)
		}
	})
}
