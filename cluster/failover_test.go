package cluster_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/table"
)

func value(ctx context.Context, tbl *client.Table) (string, error) {
	row, err := tbl.Get(ctx, "r")
	v, _ := row.Latest("f", "q")
	return string(v), err
}

// A flush commits while the log is still starting its next file, which a power
// loss then takes away.
func TestRedoPointNamesOnlyDurableLogFiles(t *testing.T) {
	for seed := range testkit.Depth[uint64](3, 10) {
		simulate(t, seed, 3, func(ctx context.Context, s simulated) {
			time.Sleep(5 * time.Second) // so that the three tablets get a server each
			testkit.Must(t, s.CreateTable(ctx, "t", schema))
			testkit.Must(t, s.Table("t").Apply(ctx, "r", table.DeleteRow()))
			s.stall.Store(new(".sst"))
			testkit.Must(t, s.Table("t").Apply(ctx, "a", table.Set("f", "q", make([]byte, 5000))))
			time.Sleep(30 * time.Second)
			// The next flush begins when this one ends, in the middle of the next roll.
			s.stall.Store(new("000003.log"))
			testkit.Must(t, s.Table("t").Apply(ctx, "r", table.Set("f", "q", []byte("kept")), table.Set("g", "q", make([]byte, 5000))))
			time.Sleep(45 * time.Second)
			for _, n := range s.nodes[cluster.Tablet] {
				n.PowerOff()
				n.Restart()
			}
			if got, err := value(ctx, s.Table("t")); got != "kept" || err != nil {
				t.Errorf("seed %d: read %q, %v", seed, got, err)
			}
		})
	}
}

func TestTableCreationSurvivesTheMaster(t *testing.T) {
	for seed := range testkit.Depth[uint64](8, 30) {
		simulate(t, seed, 2, func(ctx context.Context, s simulated) {
			testkit.Must(t, s.CreateTable(ctx, "first", schema))
			time.AfterFunc(time.Duration(seed)*5*time.Millisecond, func() {
				for _, m := range s.nodes[cluster.Master] {
					m.PowerOff()
				}
				s.nodes[cluster.Master][seed%2].Restart()
			})
			rows := []string{"a", "b", "c", "d"}
			testkit.Must(t, s.CreateTable(ctx, "t", schema, rows[1:]...))
			for _, row := range rows {
				testkit.Must(t, s.Table("t").Apply(ctx, row, table.Set("f", "q", nil)))
			}
			if got := keys(ctx, t, s.Table("t"), table.Range{}); !slices.Equal(got, rows) {
				t.Errorf("seed %d: found %q", seed, got)
			}
		})
	}
}

// files returns the names of the store's files, two levels down from dir.
func files(t *testing.T, store nodes.Store, dir string) (all []string) {
	t.Helper()
	subdirs, err := store.List(dir)
	testkit.Must(t, err)
	for _, sub := range subdirs {
		names, err := store.List(dir + "/" + sub)
		testkit.Must(t, err)
		for _, name := range names {
			all = append(all, dir+"/"+sub+"/"+name)
		}
	}
	return all
}

func TestDataIsServedWithoutAMasterAndIdleTabletsDoNotPinTheLog(t *testing.T) {
	simulate(t, 1, 1, func(ctx context.Context, s simulated) {
		testkit.Must(t, s.CreateTable(ctx, "t", schema, "s"))
		testkit.Must(t, s.Table("t").Apply(ctx, "r", table.Set("f", "q", []byte("idle"))))
		testkit.Must(t, s.Table("t").Apply(ctx, "s", table.DeleteRow()))
		for _, m := range s.nodes[cluster.Master] {
			m.Kill()
		}
		tbl := s.config.Client(s.env.Net).Table("t")
		for i := range 200 {
			testkit.Must(t, tbl.Apply(ctx, fmt.Sprint("s", i), table.Set("f", "q", make([]byte, 1000))))
		}
		if logs := files(t, s.env.Store, "logs"); len(logs) > 8 {
			t.Errorf("the log has %d files", len(logs))
		}
		if got, err := value(ctx, tbl); got != "idle" || err != nil {
			t.Errorf("read %q, %v", got, err)
		}
	})
}

func TestLostFileIsReportedNotSkipped(t *testing.T) {
	simulate(t, 1, 1, func(ctx context.Context, s simulated) {
		testkit.Must(t, s.CreateTable(ctx, "t", schema))
		testkit.Must(t, s.Table("t").Apply(ctx, "r", table.Set("f", "q", make([]byte, 5000))))
		time.Sleep(time.Second)
		s.nodes[cluster.Tablet][0].Kill()
		sstables := files(t, s.env.Store, metadata.SSTablesDir)
		if len(sstables) != 1 {
			t.Fatalf("the SSTables are %q", sstables)
		}
		testkit.Must(t, s.env.Store.Remove(sstables[0]))
		s.nodes[cluster.Tablet][0].Restart()
		if _, err := value(ctx, s.Table("t")); !errors.Is(err, client.ErrCorrupt) || !strings.Contains(err.Error(), sstables[0]) {
			t.Errorf("got %v", err)
		}
	})
}

func TestServerThatIsStuckInTheStoreGivesUpItsTablets(t *testing.T) {
	simulateAs(t, 1, atRest(3), func(ctx context.Context, s simulated) {
		s.createApart(ctx, t)
		s.stall.Store(new(".log"))
		testkit.Must(t, s.Table("t").Apply(ctx, "r", table.Set("f", "q", []byte("v"))))
		s.owner(ctx, t).FailDisk("*.log", 1)
		start := time.Now()
		if err := s.Table("t").Apply(ctx, "other", table.DeleteRow()); !errors.Is(err, client.ErrOutcomeUnknown) {
			t.Errorf("a write to a broken log gave %v", err)
		}
		if got, err := value(ctx, s.Table("t")); got != "v" || time.Since(start) > 5*time.Second {
			t.Errorf("read %q, %v, after %v", got, err, time.Since(start))
		}
	})
}

func TestDamagedMetadataSparesTheTabletsItDoesNotHold(t *testing.T) {
	config := splitting(1)
	config.Upkeep.Interval = time.Hour
	simulateAs(t, 1, config, func(ctx context.Context, s simulated) {
		testkit.Must(t, s.CreateTable(ctx, "t", schema))
		rows := s.grow(ctx, t, 400, 200)
		time.Sleep(5 * time.Second)
		testkit.Must(t, s.Table(metadata.MetadataName).Compact(ctx))
		holders, err := metadata.ParseTablets(s.Table(metadata.RootName).Scan(ctx, table.Range{}))
		if err != nil || len(holders) < 2 {
			t.Fatalf("METADATA has %d tablets, %v", len(holders), err)
		}
		s.nodes[cluster.Tablet][0].Kill()
		testkit.Must(t, s.env.Store.Remove(holders[0].Contents.Files[0].Name))
		s.nodes[cluster.Tablet][0].Restart()
		tbl := s.config.Client(s.env.Net).Table("t")
		last, lastErr := tbl.Get(ctx, rows[len(rows)-1])
		if _, firstErr := tbl.Get(ctx, rows[0]); len(last.Cells) != 1 || !errors.Is(firstErr, client.ErrCorrupt) {
			t.Errorf("the last row gave %v, and the first %v", lastErr, firstErr)
		}
	})
}

func TestChangeOfATableWithALostLogReportsTheDamage(t *testing.T) {
	simulateAs(t, 1, atRest(3), func(ctx context.Context, s simulated) {
		s.createApart(ctx, t)
		testkit.Must(t, s.Table("t").Apply(ctx, "r", table.Set("f", "q", []byte("v"))))
		testkit.Must(t, s.Table("t").Apply(ctx, "r", table.Set("f", "q", []byte("w"))))
		if owner := s.owner(ctx, t); owner.Kill() {
			for range 20 {
				owner.RotBit("*.log")
			}
		}
		if err := s.Table("t").DropRows(ctx, table.Range{}); !errors.Is(err, client.ErrCorrupt) || !errors.Is(err, client.ErrOutcomeUnknown) {
			t.Errorf("got %v", err)
		}
		testkit.Must(t, s.Table("t").Delete(ctx))
	})
}
