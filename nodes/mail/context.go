package mail

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

// A lazyContext is what [context.WithCancel] returns, but is made only if it is waited on
// or has ended. Most handlers just ask whether it has.
type lazyContext struct {
	parent context.Context

	made, cancelled atomic.Bool
	once            sync.Once
	ctx             context.Context
	stop            context.CancelFunc
}

func (c *lazyContext) force() context.Context {
	c.once.Do(func() {
		parent := c.parent
		if c.cancelled.Load() { // which came first, so the parent's cause is not its own
			parent = context.WithoutCancel(parent)
		}
		c.ctx, c.stop = context.WithCancel(parent)
		c.made.Store(true)
	})
	if c.cancelled.Load() { // of this and cancel, at least one sees the other
		c.stop()
	}
	return c.ctx
}

func (c *lazyContext) cancel() {
	if c.parent.Err() != nil {
		return
	}
	if c.cancelled.Store(true); c.made.Load() {
		c.stop()
	}
}

func (c *lazyContext) Deadline() (time.Time, bool) { return c.parent.Deadline() }
func (c *lazyContext) Done() <-chan struct{}       { return c.force().Done() }

func (c *lazyContext) Err() error {
	if !c.cancelled.Load() && c.parent.Err() == nil {
		return nil
	}
	<-c.Done() // a parent that has ended may not have got to it yet
	return c.ctx.Err()
}

// Value is also how package context finds the cause, and the place to register a child.
// It calls Err or Done first.
func (c *lazyContext) Value(key any) any {
	if c.made.Load() {
		return c.ctx.Value(key)
	}
	return c.parent.Value(key)
}
