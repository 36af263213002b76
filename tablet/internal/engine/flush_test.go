package engine

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
	"github.com/kilnsim/kiln/table"
)

func set(ctx context.Context, t *Tablet, row string, size int) error {
	return apply(ctx, t, row, table.Set("f", "", make([]byte, size)))
}

func hang(ctx context.Context) error {
	<-ctx.Done()
	return ctx.Err()
}

func TestFailedFlushKeepsItsLogFiles(t *testing.T) {
	for seed := range uint64(20) {
		testkit.Simulate(t, seed, func(w *sim.World) {
			testkit.On(w, "server", func(ctx context.Context, env nodes.Env) {
				ctx, cancel := context.WithCancel(ctx)
				defer cancel()
				r := newRig(families("f"))
				r.memtableSize = 200
				testkit.Must(t, r.serve(ctx, env))
				tablet, stopped, err := r.open(ctx, env, 1)
				testkit.Must(t, err)
				r.beforeCommit = hang
				// The first write is frozen by a flush that hangs. The next asks
				// for another flush, and the log rolls before it.
				testkit.Must(t, set(ctx, tablet, strings.Repeat("a", 200), 100))
				time.Sleep(time.Second)
				testkit.Must(t, set(ctx, tablet, "b", 100))
				cancel()
				if err := <-stopped; !errors.Is(err, context.Canceled) {
					t.Errorf("the tablet stopped with %v", err)
				}
				if oldest, needed := tablet.OldestLogFile(); oldest != 1 || !needed {
					t.Errorf("seed %d: the tablet lets go of log files before %d, though nothing was flushed", seed, oldest)
				}
			})
		})
	}
}

func TestWritersWaitForASlowFlush(t *testing.T) {
	onServer(t, func(ctx context.Context, env nodes.Env) {
		r := newRig(families("f"))
		r.memtableSize = 200
		tablet := r.start(ctx, t, env)
		r.beforeCommit = hang
		var err error
		written := 0
		for ; err == nil && written < 100; written++ {
			err = set(ctx, tablet, fmt.Sprint(written), 100)
		}
		if written > 5 || !errors.Is(err, wire.ErrBusy) || errors.Is(err, ErrInDoubt) {
			t.Errorf("write %d gave %v", written, err)
		}
	})
}

func TestMemtableIsFlushedByAge(t *testing.T) {
	onServer(t, func(ctx context.Context, env nodes.Env) {
		r := newRig(families("f"))
		r.memtableAge = time.Minute
		tablet := r.start(ctx, t, env)
		time.Sleep(time.Hour)
		testkit.Must(t, set(ctx, tablet, "a", 1))
		for _, want := range []int{0, 1, 1} {
			if time.Sleep(45 * time.Second); len(r.files(1)) != want {
				t.Errorf("there are %d files, want %d", len(r.files(1)), want)
			}
		}
	})
}

func TestLargestMemtableGoesFirstWhenMemoryIsShort(t *testing.T) {
	onServer(t, func(ctx context.Context, env nodes.Env) {
		r := newRig(families("f"))
		r.memory = 100_000
		testkit.Must(t, r.serve(ctx, env))
		for id, size := range []int{10_000, 30_000, 15_000} {
			tablet, _, err := r.open(ctx, env, uint64(id))
			testkit.Must(t, err)
			testkit.Must(t, set(ctx, tablet, "a", size))
		}
		time.Sleep(time.Second)
		if got := fmt.Sprint(len(r.files(0)), len(r.files(1)), len(r.files(2))); got != "0 1 0" {
			t.Errorf("the tablets have %s files", got)
		}
	})
}

// Many writers, on tablets that are each far from full, meet commits that hang.
func TestOverloadIsHeldToTheMemoryLimit(t *testing.T) {
	onServer(t, func(ctx context.Context, env nodes.Env) {
		const limit, size, writers = 100_000, 1000, 1000
		r := newRig(families("f"))
		r.memory = limit
		testkit.Must(t, r.serve(ctx, env))
		for id := range uint64(10) {
			_, _, err := r.open(ctx, env, id)
			testkit.Must(t, err)
		}
		released := make(chan struct{})
		r.beforeCommit = func(context.Context) error { <-released; return nil }

		var written, waiting atomic.Int64
		var all sync.WaitGroup
		for i := range writers {
			all.Go(func() {
				for {
					waiting.Add(1)
					err := set(ctx, r.tablets[i%10], fmt.Sprint(i), size)
					if waiting.Add(-1); !errors.Is(err, wire.ErrBusy) {
						testkit.Must(t, err)
						written.Add(1)
						return
					}
					time.Sleep(time.Duration(100+i) * time.Millisecond)
				}
			})
		}
		time.Sleep(time.Minute)
		if in, held := written.Load()*size, waiting.Load()*size; in < limit*3/4 || in > limit*5/4 || held == 0 || held > limit/4+size {
			t.Errorf("%d bytes are in memtables and %d in waiting requests", in, held)
		}
		// The tablets that others commit through are never made to wait for them.
		r.tablets[0].config.System = true
		testkit.Must(t, set(ctx, r.tablets[0], "system", size))
		close(released)
		all.Wait()
	})
}

func TestAppendsCountAtTheSizeOfTheirResults(t *testing.T) {
	onServer(t, func(ctx context.Context, env nodes.Env) {
		const limit, size, rows = 100_000, 20_000, 50
		r := newRig(families("f"))
		r.memory = limit
		tablet := r.start(ctx, t, env)
		for i := range rows {
			testkit.Must(t, set(ctx, tablet, fmt.Sprint(i), size))
		}
		testkit.Must(t, tablet.Flush(ctx))
		r.beforeCommit = hang
		var written atomic.Int64
		for i := range rows {
			go func() {
				req := &pb.WriteRequest{Row: fmt.Append(nil, i), Updates: wire.ExportUpdates([]table.Update{table.Append("f", "", []byte("x"))})}
				if _, err := tablet.Write(ctx, "", req); err == nil {
					written.Add(1)
				}
			}()
		}
		if time.Sleep(time.Minute); written.Load() == 0 || written.Load()*size > limit*5/4+size {
			t.Errorf("%d appends went in", written.Load())
		}
	})
}
