package mail

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"
)

// maxSpare is how many exchanges a link keeps for later calls.
const maxSpare = 64

// An exchange is a request that has been sent and may still be answered.
type exchange struct {
	link  *link
	inbox chan *frame // closed when the link has ended
	timer *time.Timer // or nil

	id       uint64
	name     string
	expired  <-chan time.Time // nil if there is no limit
	sent     time.Time
	heard    uint64 // link.heard when sent
	finished bool
	timedOut bool
}

func (l *link) expect(name string, stream bool) (x *exchange) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch n := len(l.spare); {
	case stream:
		x = &exchange{inbox: make(chan *frame, 1+streamWindow)}
	case n == 0:
		x = &exchange{inbox: make(chan *frame, 1)}
	default:
		x, l.spare = l.spare[n-1], l.spare[:n-1]
	}
	l.lastID++
	*x = exchange{link: l, inbox: x.inbox, timer: x.timer, id: l.lastID, name: name, sent: time.Now(), heard: l.heard}
	l.waiting[x.id] = x
	return x
}

func (x *exchange) expireIn(d time.Duration) {
	if x.timer == nil {
		x.timer = time.NewTimer(d)
	} else {
		x.timer.Reset(d)
	}
	x.expired = x.timer.C
}

// next returns the reply or the next item. At a stream's end it returns io.EOF.
func (x *exchange) next(ctx context.Context) (*frame, error) {
	var f *frame
	select {
	case f = <-x.inbox:
	case <-x.expired:
		x.timedOut = true
		return nil, x.fail(context.DeadlineExceeded)
	case <-ctx.Done():
		err := ctx.Err()
		// A stream's reader may time out its items one by one, by cancelling with this cause.
		if errors.Is(context.Cause(ctx), context.DeadlineExceeded) {
			err = context.DeadlineExceeded
		}
		x.timedOut = errors.Is(err, context.DeadlineExceeded)
		return nil, x.fail(err)
	}
	if f == nil {
		return nil, x.fail(fmt.Errorf("connection lost: %w", context.Cause(x.link.ctx)))
	}
	x.finished = f.kind() != frameItem
	switch f.kind() {
	case frameItem:
		_ = x.link.send(ctx, textFrame(frameCredit, x.id, "", "")) // the next call meets the same failure
		return f, nil
	case frameReply:
		return f, nil
	case frameEnd:
		return nil, io.EOF
	case frameError:
		return nil, &RemoteError{Code: Code(f.name()), Message: string(f.body())}
	case frameRefused:
		return nil, x.fail(fmt.Errorf("%w: %s", ErrNotDelivered, f.body()))
	default:
		return nil, x.fail(fmt.Errorf("unexpected frame of kind %d", f.kind()))
	}
}

func (x *exchange) fail(err error) error { return fmt.Errorf("%s to %s: %w", x.name, x.link.addr, err) }

// close is the last use of x.
func (x *exchange) close() {
	l := x.link
	if x.expired != nil {
		x.timer.Stop()
	}
	if !x.finished {
		if cancel := textFrame(frameCancel, x.id, "", ""); !l.trySend(cancel) {
			go func() { _ = l.send(l.ctx, cancel) }() // a closed wire cancels everything
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.waiting, x.id)
	if x.timedOut && l.heard == x.heard && time.Since(x.sent) >= silenceLimit {
		l.retired = true
	}
	if l.retired && len(l.waiting) == 0 {
		l.close(errors.New("the peer fell silent"))
	}
	if cap(x.inbox) == 1 && len(x.inbox) == 0 && len(l.spare) < maxSpare && l.ctx.Err() == nil {
		l.spare = append(l.spare, x)
	}
}
