package mail

import (
	"errors"
	"sync"
	"sync/atomic"
)

// A request is a call or a stream that a box has accepted.
type request struct {
	from    *visitor
	id      uint64
	in      *frame
	handler handler
	ctx     lazyContext
	unread  chan struct{} // of a stream: a token for each item that the receiver has yet to take
}

func (r *request) serve() {
	v := r.from
	defer v.box.running.Add(-1)
	defer r.ctx.cancel()
	in := r.in
	r.in = nil // it may be large, and the handler slow
	answer, err := r.handler(&r.ctx, in, r)
	if err != nil {
		answer = failure(r.id, err)
	}
	v.mu.Lock()
	delete(v.requests, r.id)
	v.active.Store(true)
	v.mu.Unlock()
	// The end of a stream must not overtake its items.
	if answer.withID(r.id); r.unread != nil || r.ctx.Err() != nil || !v.wire.tryWrite(answer) {
		_ = v.wire.send(&r.ctx, answer) // if this fails the caller has gone
	}
}

func (r *request) emit(item *frame) error {
	select {
	case r.unread <- struct{}{}:
		return r.from.wire.send(&r.ctx, item.withID(r.id))
	case <-r.ctx.Done():
		return r.ctx.Err()
	}
}

func failure(id uint64, err error) *frame {
	code, _ := errors.AsType[Code](err)
	return textFrame(frameError, id, string(code), err.Error())
}

// maxIdle is how many goroutines of a box wait for another request.
const maxIdle = 64

// A crew gives each request a goroutine: if it can, one whose stack has already grown.
type crew struct {
	requests chan *request
	idle     atomic.Int32
	members  sync.WaitGroup
}

func (c *crew) assign(r *request) {
	select {
	case c.requests <- r:
	default:
		c.hire(r)
	}
}

func (c *crew) hire(r *request) {
	c.members.Go(func() {
		for r != nil {
			r.serve()
			if r = nil; c.idle.Add(1) <= maxIdle {
				r = <-c.requests
			}
			c.idle.Add(-1)
		}
	})
}

// dismiss waits for the requests in hand. No more may be assigned.
func (c *crew) dismiss() {
	close(c.requests)
	c.members.Wait()
}
