package wal_test

import (
	"context"
	"errors"
	"path"
	"testing"
	"time"

	"github.com/kilnsim/kiln/internal/storage/watermark"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/internal/wal"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
)

// A slowStore holds up syncs by what delay says, for a file and the number of its sync.
type slowStore struct {
	nodes.Store
	delay func(base string, sync int) time.Duration
}

type slowWriter struct {
	nodes.Writer
	slowStore
	base  string
	syncs int
}

func (s slowStore) Create(name string) (nodes.Writer, error) {
	w, err := s.Store.Create(name)
	return &slowWriter{Writer: w, slowStore: s, base: path.Base(name)}, err
}

func (w *slowWriter) Sync() error {
	w.syncs++
	time.Sleep(w.delay(w.base, w.syncs))
	return w.Writer.Sync()
}

// Whichever sync hangs, a write waits for a fraction of a second, and is recovered once.
func TestSecondWriterHidesASlowFile(t *testing.T) {
	for seed := range uint64(30) {
		testkit.Simulate(t, seed, func(w *sim.World) {
			const writes = 10
			testkit.On(w, "writer", func(ctx context.Context, env nodes.Env) {
				log, err := start(ctx, slowStore{env.Store, func(base string, sync int) time.Duration {
					if base == "000002.log" && sync == 1+int(seed%3) {
						return time.Duration(1+seed%2*3600) * time.Second
					}
					return 0
				}}, 1)
				testkit.Must(t, err)
				var longest time.Duration
				for n := range uint64(writes) {
					began := time.Now()
					testkit.Must(t, <-add(log, n+1))
					longest = max(longest, time.Since(began))
				}
				if time.Sleep(2 * time.Second); longest < 100*time.Millisecond || longest > 200*time.Millisecond {
					t.Errorf("seed %d: the slowest write took %v", seed, longest)
				}
			}).PowerOff()
			testkit.On(w, "heir", func(_ context.Context, env nodes.Env) {
				if last, err := recoverLog(env.Store, 0); last != writes || err != nil {
					t.Errorf("seed %d: recovered up to %d, %v", seed, last, err)
				}
			})
		})
	}
}

func TestWritesGetThroughWhenEveryFileIsSlow(t *testing.T) {
	testkit.Simulate(t, 1, func(w *sim.World) {
		testkit.On(w, "writer", func(ctx context.Context, env nodes.Env) {
			log, err := start(ctx, slowStore{env.Store, func(base string, _ int) time.Duration {
				return map[string]time.Duration{".log": time.Second}[path.Ext(base)]
			}}, 1)
			for n := uint64(1); err == nil && n <= 20; n++ {
				err = <-add(log, n)
			}
			// Two writes fill a file, so it takes 30 syncs with no switch at all.
			if err != nil || w.Now() > 40*time.Second {
				t.Errorf("the writes ended at %v with %v", w.Now(), err)
			}
		})
	})
}

// The writer leaves the first record of file 2, and is fenced before it has started file 3.
func TestZombieLeavesTheEndOfItsLogAlone(t *testing.T) {
	testkit.Simulate(t, 1, func(w *sim.World) {
		testkit.On(w, "zombie", func(ctx context.Context, env nodes.Env) {
			log, err := start(ctx, stuckStore{slowStore{env.Store, func(base string, _ int) time.Duration {
				return map[string]time.Duration{"000002.log": time.Minute}[base]
			}}}, 1)
			testkit.Must(t, errors.Join(err, <-add(log, 1), <-add(log, 2)))
			time.Sleep(time.Second)
			testkit.Must(t, wal.Fence(env.Store, server))
			if end, err := wal.End(env.Store, server, watermark.Mark{}); err != nil || len(end.Files) != 2 {
				t.Fatalf("the log ends as %v, %v", end, err)
			}
			time.Sleep(2 * time.Minute)
			if last, err := recoverLog(env.Store, 0); last != 2 || err != nil {
				t.Errorf("recovered up to %d, %v", last, err)
			}
		})
	})
}

// A stuckStore never creates a log's third file.
type stuckStore struct{ nodes.Store }

func (s stuckStore) Create(name string) (nodes.Writer, error) {
	if path.Base(name) == "000003.log" {
		select {}
	}
	return s.Store.Create(name)
}

func TestFenceOutlastsTheLog(t *testing.T) {
	testkit.Simulate(t, 1, func(w *sim.World) {
		testkit.On(w, "zombie", func(ctx context.Context, env nodes.Env) {
			log, err := start(ctx, env.Store, 1)
			testkit.Must(t, errors.Join(err, <-add(log, 1), wal.Fence(env.Store, server)))
			testkit.Must(t, errors.Join(env.Store.Remove("logs/7/000001.log"), env.Store.RemoveDir("logs/7")))
			if err := <-add(log, 2); !errors.Is(err, wal.ErrFenced) {
				t.Errorf("a write to a log that is gone gave %v", err)
			}
		})
	})
}
