package paper

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"
)

const (
	tick = 100 * time.Millisecond

	// Each caller's share is ten ranges, as in the paper. It is fewer if they would be so short
	// that callers shared the blocks of 1000-byte values, and their reads were no longer sequential.
	rangesEach    = 10
	shortestRange = 64
)

// stage runs some work, which adds to t.done as it goes, and stops it if that stands still.
// If the work is stopped, the error says why.
func (t *Trial) stage(ctx context.Context, name string, total int, work func(context.Context) error) error {
	ctx, stop := context.WithCancelCause(ctx)
	var watching sync.WaitGroup
	defer watching.Wait()
	defer stop(nil)
	t.done.Store(0)
	t.config.Progress(name, 0, total)
	watching.Go(func() {
		ticker := time.NewTicker(tick)
		defer ticker.Stop()
		for last, moved := 0, time.Now(); ; {
			select {
			case <-ctx.Done():
				return
			case <-ticker.C:
			}
			if done := int(t.done.Load()); done > last {
				last, moved = done, time.Now()
			} else if time.Since(moved) >= t.config.Patience {
				stop(fmt.Errorf("no progress for %v: %w", t.config.Patience, context.DeadlineExceeded))
			}
			t.config.Progress(name, last, total)
		}
	})
	err := work(ctx)
	if err == nil {
		return nil
	} else if ctx.Err() != nil && !errors.Is(err, ErrWrong) {
		err = context.Cause(ctx)
	}
	return fmt.Errorf("%s, %s: %w", t.config.Benchmark, name, err)
}

// A task does the numbers from one up to another.
type task func(ctx context.Context, values *source, from, to int) error

// share is a stage in which the callers do the numbers below total. The first error stops them all.
func (t *Trial) share(ctx context.Context, name string, total int, do task) error {
	callers := min(t.config.Callers, total)
	ranges := callers * min(max(total/callers/shortestRange, 1), rangesEach)
	return t.stage(ctx, name, total, func(ctx context.Context) (failure error) {
		ctx, stop := context.WithCancel(ctx)
		defer stop()
		var working sync.WaitGroup
		var first sync.Once
		var taken atomic.Int64
		for range callers {
			working.Go(func() {
				values := &source{seed: t.seed, size: t.config.ValueSize}
				for n := int(taken.Add(1)); n <= ranges; n = int(taken.Add(1)) {
					if err := do(ctx, values, cut(total, ranges, n-1), cut(total, ranges, n)); err != nil {
						first.Do(func() { failure = err })
						stop()
						return
					}
				}
			})
		}
		working.Wait()
		return failure
	})
}
