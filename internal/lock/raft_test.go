package lock_test

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
)

// A hangingDisk makes the syncs of a hangingFS wait while it is set.
type hangingDisk struct {
	atomic.Bool
	delay atomic.Int64 // of every sync of a file, in nanoseconds
}

type hangingFS struct {
	nodes.FS
	disk *hangingDisk
}

func (f hangingFS) Create(name string) (nodes.Writer, error) {
	w, err := f.FS.Create(name)
	return hangingWriter{w, f.disk}, err
}

type hangingWriter struct {
	nodes.Writer
	disk *hangingDisk
}

func (w hangingWriter) Sync() error {
	for w.disk.Load() {
		time.Sleep(time.Second)
	}
	time.Sleep(time.Duration(w.disk.delay.Load()))
	return w.Writer.Sync()
}

func (s *service) read(ctx context.Context, env nodes.Env) error {
	_, _, err := s.client(env).Read(ctx, "/")
	return err
}

// Left to itself, such a leader goes on sending heartbeats, and nobody stands against it
// (hashicorp/raft#503).
func TestLeaderWithAHungDiskIsSucceeded(t *testing.T) {
	for seed := range uint64(3) {
		testkit.Simulate(t, seed, func(w *sim.World) {
			s := start(w, 3)
			leader, rest := s.leader(t, w)
			s.disks[leader.Name()].Store(true)
			promptly(t, w, 10*time.Second, s.read)

			s.disks[leader.Name()].Store(false)
			rest[0].PowerOff() // so that the old leader is needed
			promptly(t, w, 20*time.Second, s.read)
		})
	}
}

// The follower's log runs past the snapshot that it is sent, and contradicts it (hashicorp/raft#697).
func TestFollowerWithAStaleTailRecoversFromASnapshot(t *testing.T) {
	reopened := count(t, probe.LockReopen)
	for seed := range uint64(3) {
		testkit.Simulate(t, seed, func(w *sim.World) {
			s := start(w, 3)
			leader, rest := s.leader(t, w)
			var heal func()
			testkit.On(w, "flood", func(ctx context.Context, env nodes.Env) {
				c := s.client(env)
				_, _, err := c.Read(ctx, "/")
				testkit.Must(t, err)
				heal = w.Partition([]*sim.Node{leader}, rest)
				ctx, cancel := context.WithTimeout(ctx, 300*time.Millisecond)
				defer cancel()
				for range 200 { // entries that only the old leader ever has
					go func() { _, _, _ = c.Read(ctx, "/") }()
				}
				<-ctx.Done()
			})
			for range 50 { // fewer, but enough for a snapshot
				promptly(t, w, 10*time.Second, s.read)
			}
			time.Sleep(15 * time.Second)
			heal()
			time.Sleep(15 * time.Second)
			_, followers := s.leader(t, w)
			for _, n := range followers {
				if n != leader {
					n.PowerOff() // so that the old leader is needed
				}
			}
			promptly(t, w, 30*time.Second, s.read)
		})
	}
	if reopened.Load() == 0 {
		t.Error("no snapshot contradicted a log")
	}
}
