package lock_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/mail"
	"github.com/kilnsim/kiln/sim"
)

// Raft would panic, and take with it every other node of the process.
func TestReplicaThatCannotSaveATermReturnsTheError(t *testing.T) {
	testkit.Simulate(t, 1, func(w *sim.World) {
		var config lock.Config
		for i := range 3 {
			name := fmt.Sprint("lock-", i)
			config.Peers = append(config.Peers, lock.Peer{Name: name, Address: name + ":1", RaftAddress: name + ":2"})
		}
		stopped := make(chan error, 1)
		first := w.Start("lock-0", func(ctx context.Context, env nodes.Env) error {
			stopped <- lock.Replica(config)(ctx, env)
			select {}
		})
		second := w.Start("lock-1", lock.Replica(config))
		time.Sleep(5 * time.Second)
		second.Kill()
		time.Sleep(5 * time.Second) // alone, it stays in its term
		first.FillDisk()
		second.Restart()
		select {
		case err := <-stopped:
			if !errors.Is(err, syscall.ENOSPC) {
				t.Errorf("it returned %v", err)
			}
		case <-time.After(time.Minute):
			t.Error("it is still running")
		}
	})
}

// The write is on two disks. If the wiped replica could vote, it would elect the one that lacks it.
func TestReplicaThatLostItsDiskCannotUndoAWrite(t *testing.T) {
	testkit.Simulate(t, 1, func(w *sim.World) {
		s := start(w, 3)
		leader, rest := s.leader(t, w)
		lagging, wiped := rest[0], rest[1]
		time.Sleep(time.Second)
		lagging.Kill()
		promptly(t, w, time.Minute, func(ctx context.Context, env nodes.Env) error {
			_, err := open(ctx, t, s.client(env)).Write(ctx, "/f", []byte("kept"), 0)
			return err
		})
		leader.Kill()
		wiped.Kill()
		stopped := make(chan error, 1)
		s.instead[wiped.Name()] = func(ctx context.Context, env nodes.Env) error {
			wipe(t, env.Disk)
			stopped <- lock.Replica(s.config)(ctx, env)
			select {}
		}
		wiped.Restart()
		lagging.Restart()
		time.AfterFunc(time.Minute, func() { leader.Restart() })
		promptly(t, w, 2*time.Minute, func(ctx context.Context, env nodes.Env) error {
			_, _, err := s.client(env).Read(ctx, "/f")
			return err
		})
		if len(stopped) == 0 || !strings.Contains(fmt.Sprint(<-stopped), "not the disk that the replica had") {
			t.Error("the replica did not stop for its disk")
		}
	})
}

func TestSoleReplicaMayChangeItsAddress(t *testing.T) {
	testkit.Simulate(t, 1, func(w *sim.World) {
		port := 10
		at := func(offset int) string { return fmt.Sprint("lock:", port+offset) }
		replica := w.Start("lock", func(ctx context.Context, env nodes.Env) error {
			return lock.Replica(lock.Config{Peers: []lock.Peer{{Name: "lock", Address: at(0), RaftAddress: at(1)}}})(ctx, env)
		})
		promptly(t, w, 400*time.Millisecond, func(ctx context.Context, env nodes.Env) error { // less than an election's timeout
			_, err := open(ctx, t, lock.NewClient(mail.NewClient(env.Net), []string{at(0)})).Write(ctx, "/f", []byte("kept"), 0)
			return err
		})
		replica.Kill()
		port = 20
		replica.Restart()
		promptly(t, w, time.Second, func(ctx context.Context, env nodes.Env) error {
			c := lock.NewClient(mail.NewClient(env.Net), []string{at(0)})
			file, _, err := c.Read(ctx, "/f")
			if replicas, _ := c.Replicas(ctx); string(file.Data) != "kept" || fmt.Sprint(replicas) != "[lock:20]" {
				t.Errorf("read %q from %v", file.Data, replicas)
			}
			return err
		})
	})
}

func TestBreakEndsTheHoldersSession(t *testing.T) {
	testkit.Simulate(t, 1, func(w *sim.World) {
		s := start(w, 3)
		promptly(t, w, time.Minute, func(ctx context.Context, env nodes.Env) error {
			c := s.client(env)
			holder, heir := open(ctx, t, c), open(ctx, t, c)
			_, err := holder.TryLock(ctx, "/l", nil)
			testkit.Must(t, errors.Join(err, c.Break(ctx, "/l"), c.Break(ctx, "/unheld")))
			if _, err := holder.Write(ctx, "/f", nil, 0); err == nil {
				t.Error("the holder can still write")
			}
			_, err = heir.TryLock(ctx, "/l", nil)
			return err
		})
	})
}

// wipe removes every file of a replica.
func wipe(t *testing.T, disk nodes.FS) {
	t.Helper()
	store := nodes.DirStore(disk)
	marks, err := store.List("durable")
	testkit.Must(t, err)
	for _, name := range marks {
		testkit.Must(t, store.Remove("durable/"+name))
	}
	testkit.Must(t, errors.Join(store.Remove("durable"), store.Remove("raft.log"), store.Remove("raft.snapshot")))
}
