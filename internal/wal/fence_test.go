package wal_test

import (
	"context"
	"errors"
	"path"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/internal/wal"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
)

const logDir = "logs/7"

// onBothStores runs main for some seeds on a directory, and on a bucket that often fails.
func onBothStores(t *testing.T, seeds uint64, main func(t *testing.T, seed uint64, w *sim.World)) {
	for name, b := range map[string]*sim.Bucket{
		"directory": nil,
		"bucket":    {Latency: sim.Range{Max: 4 * time.Millisecond}, PageSize: 3, PartSize: 40, ErrorOdds: 12},
	} {
		t.Run(name, func(t *testing.T) {
			for seed := uint64(0); seed < seeds && !t.Failed(); seed++ {
				testkit.SimulateIn(t, sim.Config{Seed: seed, Bucket: b}, func(w *sim.World) { main(t, seed, w) })
			}
		})
	}
}

// tryStart returns nil if the bucket fails the one request for LIVE.
func tryStart(ctx context.Context, t *testing.T, store nodes.Store) *wal.Writer {
	log, err := start(ctx, store, 1)
	if !errors.Is(err, syscall.ECONNRESET) {
		testkit.Must(t, err)
	}
	return log
}

// collect deletes a fenced log, as the master does. A zombie or a late request may add to it meanwhile.
func collect(t *testing.T, store nodes.Store) {
	for done := false; !done; {
		names, err := store.List(logDir)
		testkit.Must(t, err)
		for _, name := range names {
			testkit.Must(t, store.Remove(path.Join(logDir, name)))
		}
		done = store.RemoveDir(logDir) == nil
	}
}

// The writer is stopped at a random moment, and wakes at any time from before its log is
// fenced until long after that has been recovered and deleted.
func TestZombieAcknowledgesOnlyWhatWasRecovered(t *testing.T) {
	onBothStores(t, 500, func(t *testing.T, seed uint64, w *sim.World) {
		var acknowledged atomic.Uint64
		var log *wal.Writer
		ended := make(chan error, 1)
		zombie := testkit.On(w, "zombie", func(ctx context.Context, env nodes.Env) {
			if log = tryStart(ctx, t, env.Store); log == nil {
				return
			}
			go func() {
				for n := uint64(1); n < 500; n++ {
					if err := <-add(log, n); err != nil {
						ended <- err
						return
					}
					acknowledged.Store(n)
				}
			}()
		})
		if log == nil {
			return
		}
		rng := w.Rand("moments")
		time.Sleep(sim.Range{Max: 100 * time.Millisecond}.Draw(rng))
		zombie.Pause()
		time.AfterFunc(sim.Range{Max: 20 * time.Millisecond << (3 * rng.IntN(5))}.Draw(rng), func() { zombie.Resume() })
		testkit.On(w, "heir", func(_ context.Context, env nodes.Env) {
			found, err := recoverLog(env.Store, 0)
			testkit.Must(t, err)
			if seed%2 == 0 {
				collect(t, env.Store)
			}
			time.Sleep(3 * time.Minute)
			if len(ended) == 0 || found < acknowledged.Load() {
				t.Fatalf("seed %d: %d writes were recovered and %d acknowledged; the zombie has stopped: %v", seed, found, acknowledged.Load(), len(ended) > 0)
			} else if seed%2 == 0 {
				return
			}
			if again, err := recoverLog(env.Store, 0); again != found || err != nil {
				t.Fatalf("seed %d: the log ended at %d, and once all requests had arrived at %d, %v", seed, found, again, err)
			}
		})
	})
}

// If LIVE were sent twice, the first request could arrive after the fence.
func TestNoLateRequestUndoesTheFence(t *testing.T) {
	onBothStores(t, 300, func(t *testing.T, seed uint64, w *sim.World) {
		testkit.On(w, "zombie", func(ctx context.Context, env nodes.Env) {
			log := tryStart(ctx, t, env.Store)
			if log == nil {
				return
			}
			testkit.Must(t, wal.Fence(env.Store, server))
			time.Sleep(time.Minute)
			if err := <-add(log, 1); !errors.Is(err, wal.ErrFenced) {
				t.Fatalf("seed %d: a write after the fence gave %v", seed, err)
			}
		})
	})
}

// Deleted data would otherwise stay in the store for as long as the server lived.
func TestReleasedFileThatComesBackIsDeletedAgain(t *testing.T) {
	testkit.SimulateIn(t, sim.Config{Bucket: new(sim.Bucket)}, func(w *sim.World) {
		testkit.On(w, "writer", func(ctx context.Context, env nodes.Env) {
			log, err := start(ctx, env.Store, 2)
			testkit.Must(t, errors.Join(err, <-add(log, 1), <-add(log, 2), <-add(log, 3)))
			time.Sleep(time.Second)
			if got, err := env.Store.PutOnce(logDir+"/000001.log", []byte("late")); string(got) != "late" || err != nil {
				t.Fatalf("the first file was not released: %v", err)
			}
			time.Sleep(time.Hour)
			if names, err := env.Store.List(logDir); slices.Contains(names, "000001.log") || !slices.Contains(names, "000002.log") || err != nil {
				t.Errorf("the log has %q, %v", names, err)
			}
		})
	})
}
