package cluster_test

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/table"
)

// METADATA cannot be read, so the mark lacks the files of a tablet that no server holds.
func TestNothingIsCollectedOnAnUnfinishedMark(t *testing.T) {
	config := layout(1, byName)
	config.Storage.BlockCache, config.Storage.ScanCache, config.Upkeep.CollectInterval = 1, 1, time.Second
	simulateAs(t, 1, config, func(ctx context.Context, s simulated) {
		testkit.Must(t, s.CreateTable(ctx, "t", schema))
		tbl, server := s.Table("t"), s.nodes[cluster.Tablet][0]
		testkit.Must(t, errors.Join(tbl.Apply(ctx, "r", table.Set("f", "q", []byte("v"))), tbl.Flush(ctx)))
		testkit.Must(t, s.Table(metadata.MetadataName).Flush(ctx))
		repair := server.FailDisk("*.sst", 1)
		server.Kill()
		before := files(t, s.env.Store, metadata.SSTablesDir)
		server.Restart()
		time.Sleep(3 * time.Minute)
		after := files(t, s.env.Store, metadata.SSTablesDir)
		if repair() == 0 || slices.ContainsFunc(before, func(name string) bool { return !slices.Contains(after, name) }) {
			t.Errorf("the files went from %q to %q", before, after)
		}
		if got, err := value(ctx, tbl); got != "v" {
			t.Errorf("read %q, %v", got, err)
		}
	})
}

// The compaction's output is in the store for a minute before METADATA names it.
func TestFileBeingWrittenIsNotCollected(t *testing.T) {
	simulate(t, 1, 1, func(ctx context.Context, s simulated) {
		testkit.Must(t, s.CreateTable(ctx, "t", schema))
		tbl := s.Table("t")
		testkit.Must(t, errors.Join(tbl.Apply(ctx, "r", table.Set("f", "q", []byte("v"))), tbl.Flush(ctx)))
		s.stall.Store(new(".sst"))
		done := make(chan error)
		go func() { done <- tbl.Compact(ctx) }()
		time.Sleep(50 * time.Second)
		during := files(t, s.env.Store, metadata.SSTablesDir)
		testkit.Must(t, <-done)
		time.Sleep(30 * time.Second)
		if after := files(t, s.env.Store, metadata.SSTablesDir); len(during) != 2 || len(after) != 1 || !slices.Contains(during, after[0]) {
			t.Errorf("the files went from %q to %q", during, after)
		}
	})
}

func TestIdleClusterStopsWriting(t *testing.T) {
	config := layout(2, byName)
	config.Storage.MajorInterval = 3 * time.Second
	simulateAs(t, 1, config, func(ctx context.Context, s simulated) {
		var jobs atomic.Int64
		defer probe.Listen(func(e probe.Event) {
			if e == probe.MidFlush || e == probe.MidCompact {
				jobs.Add(1)
			}
		})()
		testkit.Must(t, s.CreateTable(ctx, "t", schema, "m"))
		testkit.Must(t, s.Table("t").Apply(ctx, "r", table.Set("f", "q", []byte("v"))))
		time.Sleep(30 * time.Second)
		busy := jobs.Swap(0)
		if time.Sleep(10 * time.Second); busy == 0 || jobs.Load() > 0 {
			t.Errorf("there were %d flushes and compactions after the write, and %d once it was idle", busy, jobs.Load())
		}
	})
}
