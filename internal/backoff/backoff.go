// Package backoff spaces out retries.
package backoff

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"
)

const (
	first   = 10 * time.Millisecond
	longest = 500 * time.Millisecond
)

// A Backoff waits about twice as long each time, with jitter. The zero value is ready.
type Backoff struct {
	Longest time.Duration // half a second if zero
	next    time.Duration
}

// Wait sleeps before the attempt that follows one which failed with cause. If ctx
// ends first it returns an error that wraps ctx's and quotes cause.
func (b *Backoff) Wait(ctx context.Context, cause error) error {
	b.next = min(max(2*b.next, first), cmp.Or(b.Longest, longest))
	if ctx.Err() == nil {
		select {
		case <-time.After(b.next/2 + rand.N(b.next/2)):
			return nil
		case <-ctx.Done():
		}
	}
	if cause == nil {
		return ctx.Err()
	}
	return fmt.Errorf("%w (last failure: %s)", ctx.Err(), cause.Error())
}

// Sleep waits for d, and reports whether ctx has lasted.
func Sleep(ctx context.Context, d time.Duration) bool {
	if ctx.Done() == nil {
		time.Sleep(d)
	} else if d > 0 {
		select {
		case <-time.After(d):
		case <-ctx.Done():
		}
	}
	return ctx.Err() == nil
}

// Retry calls f until it succeeds, ctx ends, or it fails with one of final.
func Retry(ctx context.Context, f func() error, final ...error) error {
	var b Backoff
	for {
		err := f()
		if err == nil {
			return nil
		}
		for _, target := range final {
			if errors.Is(err, target) {
				return err
			}
		}
		if err := b.Wait(ctx, err); err != nil {
			return err
		}
	}
}
