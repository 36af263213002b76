package cluster_test

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
	"github.com/kilnsim/kiln/table"
	"github.com/kilnsim/kiln/tablet"
)

var everything = []table.Range{{}}

// simulateScripts is simulate for two servers that run scripts.
func simulateScripts(t *testing.T, seed uint64, scripts tablet.Scripts, test func(context.Context, simulated)) {
	t.Helper()
	config := layout(2, byName)
	config.Scripts, config.Storage = scripts, tablet.Storage{}
	simulateAs(t, seed, config, test)
}

// fillNumbered makes the table t, of three tablets, with the rows 000 and on.
func fillNumbered(ctx context.Context, t *testing.T, s simulated, rows, size int) (keys []string) {
	t.Helper()
	testkit.Must(t, s.CreateTable(ctx, "t", schema, "020", "070"))
	var entries []client.Entry
	for i := range rows {
		keys = append(keys, fmt.Sprintf("%03d", i))
		entries = append(entries, client.Entry{Row: keys[i], Mutations: []table.Mutation{table.Set("f", "", make([]byte, size)), table.Set("g", "", nil)}})
	}
	testkit.Must(t, errors.Join(s.Table("t").ApplyBatch(ctx, entries)...))
	return keys
}

func TestScriptCountsEachRowOnceThroughCrashes(t *testing.T) {
	const source = `
count("rows", row.key)
sum("bytes", len(row.latest("f", "")))
minimum("first", int(row.key, 10))
maximum("last", int(row.key, 10))
emit(row)`
	for seed := range testkit.Depth[uint64](2, 6) {
		simulateScripts(t, seed, tablet.Scripts{Enabled: true}, func(ctx context.Context, s simulated) {
			keys := fillNumbered(ctx, t, s, 100, 20_000)
			want := client.Totals{"rows": {}, "bytes": {"": 2_000_000}, "first": {"": 0}, "last": {"": 99}}
			for _, key := range keys {
				want["rows"][key] = 1
			}
			var options []client.ReadOption
			if seed%2 == 1 {
				options = append(options, client.Reverse())
				slices.Reverse(keys)
			}
			var emitted []string
			rng, began := s.w.Rand("crashes"), s.w.Now()
			got, err := s.Table("t").RunScript(ctx, source, everything, func(row table.Row) error {
				// These land during the next request or two.
				if emitted = append(emitted, row.Key); len(emitted)%40 == 5 {
					for _, server := range s.nodes[cluster.Tablet] {
						crashAfter(time.Duration(rng.IntN(3000))*time.Microsecond, server)
					}
				}
				return nil
			}, options...)
			if err != nil || !reflect.DeepEqual(got, want) || !slices.Equal(emitted, keys) {
				t.Errorf("seed %d: got %v and %q, %v", seed, got, emitted, err)
			}
			if s.w.Now()-began < time.Second {
				t.Errorf("seed %d: no crash held the script up", seed)
			}
		})
	}
}

func TestScriptTakesRangesFiltersAndLimits(t *testing.T) {
	simulateScripts(t, 1, tablet.Scripts{Enabled: true, AtOnce: 1}, func(ctx context.Context, s simulated) {
		fillNumbered(ctx, t, s, 100, 20_000)
		testkit.Must(t, s.Table("t").Apply(ctx, "018", table.Set("f", "a", make([]byte, 2<<20)), table.Set("f", "b", nil))) // spans pages
		testkit.Must(t, s.Table("t").Flush(ctx))
		ranges := []table.Range{{Start: "095"}, {Start: "018", End: "050"}}
		var scripts sync.WaitGroup // which must take turns
		for _, options := range [][]client.ReadOption{
			nil, {client.MaxRows(20)}, {client.Reverse(), client.MaxRows(7)},
			{client.Where(table.FamilyMatches("g"))}, {client.Where(table.RowKeyMatches(".*9"))},
		} {
			want := client.Totals{"cells": {}}
			for row, err := range s.Table("t").ScanSet(ctx, ranges, options...) {
				testkit.Must(t, err)
				want["cells"][row.Key] = int64(len(row.Cells))
			}
			scripts.Go(func() {
				got, err := s.Table("t").RunScript(ctx, `sum("cells", len(row.cells), row.key); emit(row)`, ranges, nil, options...)
				if err != nil || !reflect.DeepEqual(got, want) {
					t.Errorf("got %v, %v; want %v", got, err, want)
				}
			})
		}
		scripts.Wait()
	})
}

func TestScriptFaultsReachTheClient(t *testing.T) {
	check := func(ctx context.Context, s simulated, source, want string) {
		if _, err := s.Table("t").RunScript(ctx, source, everything, nil); !errors.Is(err, client.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40s: got %v, want %q", source, err, want)
		}
	}
	simulateScripts(t, 1, tablet.Scripts{}, func(ctx context.Context, s simulated) {
		fillNumbered(ctx, t, s, 1, 1)
		check(ctx, s, "emit(row)", "scripts are turned off")
	})
	simulateScripts(t, 1, tablet.Scripts{Enabled: true, Steps: 10_000}, func(ctx context.Context, s simulated) {
		fillNumbered(ctx, t, s, 100, 1)
		check(ctx, s, "emit(row", "line 1, column 9")
		check(ctx, s, "\nwhile row.key == '071': pass", `on row "071": over the limit of 10000 steps`)
		check(ctx, s, `"x" * (1 << 29)`, "bytes of memory")
		check(ctx, s, strings.Repeat("#", 1<<20), "over the limit of 65536")
		// No one tablet sees these.
		check(ctx, s, `if row.key in ("000", "099"): sum("n", 1 << 62)`, "overflows")
		check(ctx, s, `(sum if row.key < "020" else minimum)("n", 1)`, "more than one of")

		enough, calls := errors.New("enough"), 0
		_, err := s.Table("t").RunScript(ctx, "emit(row)", everything, func(table.Row) error { calls++; return enough })
		if !errors.Is(err, enough) || calls != 1 {
			t.Errorf("got %v after %d calls", err, calls)
		}
	})
}

func TestServerRefusesBadScriptLimits(t *testing.T) {
	for want, scripts := range map[string]tablet.Scripts{"negative": {Steps: -1}, "32 MiB of output": {Output: 1 << 30}} {
		if err := tablet.Server(tablet.Config{Scripts: scripts})(t.Context(), nodes.Env{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// A script filters, transforms and summarises on the server.
func Example_script() {
	config := cluster.Config{Scripts: tablet.Scripts{Enabled: true}, Members: []cluster.Member{
		{Name: "lock", Role: cluster.Lock, Address: "lock:7000", RaftAddress: "lock:7001"},
		{Name: "master", Role: cluster.Master, Address: "master:7000"},
		{Name: "tablet", Role: cluster.Tablet, Address: "tablet:7000"},
	}}
	const source = `
words = row.latest("page", "title").split()
for word in words:
    count("words", word.lower())
if len(words) > 1:
    emit(cell("page", "last", words[-1]))
`
	result, err := sim.Run(sim.Config{Seed: 1}, func(w *sim.World) {
		for _, m := range config.Members {
			w.Start(m.Name, config.Actor(m))
		}
		w.Start("app", func(ctx context.Context, env nodes.Env) error {
			c := config.Client(env.Net)
			if err := c.CreateTable(ctx, "web", table.Schema{Families: []table.Family{{Name: "page"}}}); err != nil {
				return err
			}
			fmt.Println(c.Table("web").ApplyBatch(ctx, []client.Entry{
				{Row: "com.example", Mutations: []table.Mutation{table.Set("page", "title", []byte("Hello"))}},
				{Row: "org.example", Mutations: []table.Mutation{table.Set("page", "title", []byte("hello world"))}},
			}))
			totals, err := c.Table("web").RunScript(ctx, source, []table.Range{{}}, func(row table.Row) error {
				fmt.Println(row.Key, string(row.Cells[0].Value))
				return nil
			})
			fmt.Println(totals["words"])
			return err
		})
		time.Sleep(time.Minute)
	})
	fmt.Println(result.Crashes, err)
	// Output:
	// [<nil> <nil>]
	// org.example world
	// map[hello:2 world:1]
	// [] <nil>
}
