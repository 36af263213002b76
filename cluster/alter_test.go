package cluster_test

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/table"
)

func addFamily(name string) func(*table.Schema) {
	return func(s *table.Schema) {
		s.Families = append(s.Families, table.Family{Name: name})
	}
}

// Rivals alter a table while masters and a server die. No change is lost or made twice, and each
// is in force on every tablet by the time it is acknowledged.
func TestRivalChangesOfSchemaSurviveCrashes(t *testing.T) {
	for seed := range testkit.Depth[uint64](5, 20) {
		simulate(t, seed, 2, func(ctx context.Context, s simulated) {
			testkit.Must(t, s.CreateTable(ctx, "t", schema, "b", "c"))
			for _, n := range append(slices.Clone(s.nodes[cluster.Master]), s.nodes[cluster.Tablet][0]) {
				time.AfterFunc(time.Duration(s.w.Rand(n.Name()).IntN(200))*time.Millisecond, func() { n.Kill(); n.Restart() })
			}
			var rivals sync.WaitGroup
			for i := range 4 {
				rivals.Go(func() {
					family, tbl := fmt.Sprint("new", i), s.config.Client(s.env.Net).Table("t")
					err := tbl.Alter(ctx, addFamily(family))
					for _, row := range []string{"a", "b", "c"} {
						_, readErr := tbl.Get(ctx, row, client.Where(table.Column(family, "")))
						err = errors.Join(err, readErr)
					}
					if err != nil {
						t.Errorf("seed %d: %v", seed, err)
					}
				})
			}
			rivals.Wait()
			if got, err := s.Table("t").Schema(ctx); len(got.Families) != 6 {
				t.Errorf("seed %d: the schema is %+v, %v", seed, got, err)
			}
		})
	}
}

func TestMovedFamilyEndsUpInItsNewGroup(t *testing.T) {
	simulate(t, 1, 1, func(ctx context.Context, s simulated) {
		testkit.Must(t, s.CreateTable(ctx, "t", schema))
		tbl := s.Table("t")
		layout := func() (files []string) {
			tablets, err := metadata.ParseTablets(s.Table(metadata.MetadataName).Scan(ctx, table.Range{}))
			testkit.Must(t, err)
			for _, f := range tablets[0].Contents.Files {
				files = append(files, fmt.Sprint(f.Group, f.Families))
			}
			return files
		}
		testkit.Must(t, tbl.Apply(ctx, "r", table.Set("f", "q", []byte("v")), table.Set("g", "q", nil)))
		testkit.Must(t, tbl.Flush(ctx))
		before := layout()

		next := table.Schema{
			Families: []table.Family{{Name: "f", Group: "pages", Retention: table.Retention{Union: []table.Retention{{MaxVersions: 3}, {MaxAge: time.Hour}}}}, {Name: "g"}},
			Groups: []table.Group{{
				Name: "pages", BlockSize: 1 << 20, MaxFiles: 2, InMemory: true,
				Encoding: table.Trie, LongMatch: table.Direct, Compression: table.LZW, Bloom: table.ColumnBloom,
			}},
		}
		testkit.Must(t, tbl.Alter(ctx, func(s *table.Schema) { *s = next }))
		time.Sleep(time.Second)
		if got := fmt.Sprint(before, layout()); got != "[default[f g]] [pages[f] default[g]]" {
			t.Errorf("the files were and are %s", got)
		}
		if got, err := tbl.Schema(ctx); !reflect.DeepEqual(got, next) {
			t.Errorf("the schema is %+v, %v", got, err)
		}
		if got, err := value(ctx, tbl); got != "v" {
			t.Errorf("read %q, %v", got, err)
		}
	})
}

func TestCompactWaitsOutASlowDisk(t *testing.T) {
	simulateAs(t, 1, atRest(1), func(ctx context.Context, s simulated) {
		testkit.Must(t, s.CreateTable(ctx, "t", schema))
		testkit.Must(t, s.Table("t").Apply(ctx, "r", table.Set("f", "q", nil)))
		s.stall.Store(new(".sst"))
		start := time.Now()
		testkit.Must(t, s.Table("t").Compact(ctx))
		// One flush and one compaction: no retry has asked for another.
		if took, made := time.Since(start), files(t, s.env.Store, metadata.SSTablesDir); took < time.Minute || len(made) != 2 {
			t.Errorf("it took %v, and made %q", took, made)
		}
	})
}

func TestWhatIsDroppedStaysGone(t *testing.T) {
	simulate(t, 1, 2, func(ctx context.Context, s simulated) {
		tbl, stale := s.Table("t"), s.config.Client(s.env.Net).Table("t")
		fill := func(rows ...string) {
			for _, row := range rows {
				testkit.Must(t, tbl.Apply(ctx, row, table.Set("f", "", nil), table.Set("g", "", nil)))
			}
		}
		expect := func(want string) {
			t.Helper()
			for range 2 { // the second time, from what a recovery makes of it
				got := fmt.Sprint(keys(ctx, t, stale, table.Range{}, client.Where(table.FamilyMatches("f"))), keys(ctx, t, stale, table.Range{}))
				if got != want {
					t.Errorf("got %s, want %s", got, want)
				}
				for _, n := range s.nodes[cluster.Tablet] {
					n.PowerOff()
					n.Restart()
				}
			}
			keys(ctx, t, tbl, table.Range{}) // so that no write goes down a dead connection
		}
		testkit.Must(t, s.CreateTable(ctx, "t", schema, "c"))
		fill("a", "c", "e")
		testkit.Must(t, tbl.Flush(ctx))
		fill("b", "d")
		testkit.Must(t, tbl.DropRows(ctx, table.Range{Start: "b", End: "e"}))
		fill("c")
		expect("[a c e] [a c e]")

		testkit.Must(t, errors.Join(tbl.DropFamily(ctx, "f"), tbl.Alter(ctx, addFamily("f"))))
		fill("d")
		expect("[d] [a c d e]")

		testkit.Must(t, tbl.Delete(ctx))
		_, err := stale.Get(ctx, "a")
		if names, listErr := s.Tables(ctx); len(names) > 0 || listErr != nil || !errors.Is(err, client.ErrNotFound) {
			t.Errorf("the tables are %q, %v, and a read gave %v", names, listErr, err)
		}
		testkit.Must(t, s.CreateTable(ctx, "t", schema))
		fill("b")
		expect("[b] [b]")
	})
}
