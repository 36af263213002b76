package lock_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
)

// roundTrips is long enough for a few commits, and far shorter than a renewal period.
const roundTrips = 100 * time.Millisecond

func TestCacheAnswersAtOnceAndFollowsChanges(t *testing.T) {
	testkit.Simulate(t, 1, func(w *sim.World) {
		s := start(w, 3)
		testkit.On(w, "client", func(ctx context.Context, env nodes.Env) {
			reader, writer := open(ctx, t, s.client(env)), open(ctx, t, s.client(env))
			var version uint64
			expect := func(want string, cached bool) {
				t.Helper()
				for _, session := range []*lock.Session{reader, writer} {
					for try := range 2 {
						began := w.Now()
						f, err := session.Read(ctx, "/f")
						if string(f.Data) != want || errors.Is(err, lock.ErrNotFound) != (want == "") || (w.Now() == began) != (cached && try == 1) {
							t.Errorf("read %d of %q gave %q, %v in %v", try, want, f.Data, err, w.Now()-began)
						}
						version = f.Version
						clear(f.Data) // the caller's to change
					}
				}
			}
			change := func(f func() error) {
				t.Helper()
				began := w.Now()
				if err := f(); err != nil || w.Now()-began > roundTrips {
					t.Errorf("a change gave %v after %v", err, w.Now()-began)
				}
			}
			expect("", true)
			for _, data := range []string{"a", "b"} {
				change(func() error { _, err := writer.Write(ctx, "/f", []byte(data), version); return err })
				expect(data, true)
			}
			change(func() error { return writer.Delete(ctx, "/f", version) })
			expect("", true)
			change(func() error { _, err := writer.TryLock(ctx, "/f", []byte("held")); return err })
			expect("held", false)
		})
	})
}

func TestChangeWaitsOutACutOffCacheAcrossARestart(t *testing.T) {
	restored := count(t, probe.LockRestore)
	testkit.Simulate(t, 1, func(w *sim.World) {
		s := start(w, 3)
		var reader *lock.Session
		node := testkit.On(w, "reader", func(ctx context.Context, env nodes.Env) {
			var err error
			reader, err = s.client(env).OpenSession(ctx, time.Minute)
			testkit.Must(t, err)
			if _, err := reader.Read(ctx, "/f"); !errors.Is(err, lock.ErrNotFound) {
				t.Error(err)
			}
		})
		w.Partition([]*sim.Node{node}, s.replicas)
		testkit.On(w, "writer", func(ctx context.Context, env nodes.Env) {
			c := s.client(env)
			writer := open(ctx, t, c)
			time.Sleep(20 * time.Second) // long enough for snapshots
			for _, r := range s.replicas {
				r.PowerOff()
				r.Restart()
			}
			time.AfterFunc(10*time.Second, func() {
				if _, _, err := c.Read(ctx, "/f"); !errors.Is(err, lock.ErrNotFound) || !reader.Valid() {
					t.Errorf("while the change waited, a read gave %v; the cache was valid: %v", err, reader.Valid())
				}
			})
			if _, err := writer.Write(ctx, "/f", nil, 0); err != nil || reader.Valid() {
				t.Errorf("the write gave %v; the cache was valid: %v", err, reader.Valid())
			}
		})
	})
	if restored.Load() == 0 {
		t.Error("no replica loaded a snapshot")
	}
}

func TestCacheIsBoundedAndMakesRoom(t *testing.T) {
	testkit.Simulate(t, 1, func(w *sim.World) {
		s := start(w, 1)
		testkit.On(w, "client", func(ctx context.Context, env nodes.Env) {
			session := open(ctx, t, s.client(env))
			read := func(path string) (cached bool) {
				began := w.Now()
				if _, err := session.Read(ctx, path); err != nil && !errors.Is(err, lock.ErrNotFound) {
					t.Error(err)
				}
				if paths, bytes := session.Cached(); paths > lock.MaxCopies || bytes > 16<<20 {
					t.Errorf("%d paths and %d bytes are cached", paths, bytes)
				}
				return w.Now() == began
			}
			for i := range lock.MaxCopies + 20 {
				read(fmt.Sprint("/absent-", i))
			}
			for i := range 70 {
				path := fmt.Sprint("/big-", i)
				_, err := session.Write(ctx, path, make([]byte, lock.MaxFileSize), 0)
				testkit.Must(t, err)
				read(path)
				time.Sleep(roundTrips)
				if read(path); !read(path) {
					t.Errorf("no room was made for %s", path)
				}
			}
		})
	})
}
