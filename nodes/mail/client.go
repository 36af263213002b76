package mail

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kilnsim/kiln/nodes"
)

// A connection is given up when a request on it times out, and nothing at all has
// come back for this long. A machine that lost power sends no reset, and a later
// request is better refused at the dial, where its fate is certain.
const silenceLimit = 500 * time.Millisecond

// connectTimeout bounds the dial and the greeting, so that a caller with a far
// deadline soon learns that the peer is gone.
const connectTimeout = time.Second

// ErrClosed is wrapped by the errors of a [Client] that has been closed. Do not retry.
var ErrClosed = errors.New("the mail client is closed")

// A Client sends messages, keeping one connection to each address. It is safe
// for concurrent use.
type Client struct {
	network nodes.Network
	name    string
	ctx     context.Context
	cancel  context.CancelCauseFunc

	mu    sync.Mutex
	peers map[string]*peer
}

// NewClient returns a Client that dials on network.
func NewClient(network nodes.Network) *Client { return NewNamedClient(network, "") }

// NewNamedClient is [NewClient] with a name for handlers to see: see [Caller]. If that
// has over 255 bytes, the Client is closed from the start.
func NewNamedClient(network nodes.Network, name string) *Client {
	c := &Client{network: network, name: name, peers: map[string]*peer{}}
	c.ctx, c.cancel = context.WithCancelCause(context.Background())
	if len(name) > maxName {
		c.cancel(fmt.Errorf("%w: its name has over %d bytes", ErrClosed, maxName))
	}
	return c
}

// Close fails the requests in progress and closes the connections.
func (c *Client) Close() { c.cancel(ErrClosed) }

type peer struct {
	dialing chan struct{} // a lock that a context can stop waiting for
	link    atomic.Pointer[link]
}

// A link is a wire and the requests that wait on it.
type link struct {
	*wire
	addr string

	mu      sync.Mutex
	lastID  uint64
	waiting map[uint64]*exchange
	heard   uint64    // frames received
	used    time.Time // when it was last chosen for a message
	retired bool      // takes no more requests, and closes after the last
}

func (c *Client) connect(ctx context.Context, addr string) (*link, error) {
	c.mu.Lock()
	p := c.peers[addr]
	if p == nil {
		p = &peer{dialing: make(chan struct{}, 1)}
		c.peers[addr] = p
	}
	c.mu.Unlock()

	if err := errors.Join(ctx.Err(), context.Cause(c.ctx)); err != nil {
		return nil, err
	}
	if l := p.link.Load(); l.usable() {
		return l, nil
	}
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	select {
	case p.dialing <- struct{}{}:
		defer func() { <-p.dialing }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if l := p.link.Load(); l.usable() {
		return l, nil
	}
	conn, err := c.network.Dial(ctx, addr)
	if err != nil {
		return nil, err
	}
	stop := context.AfterFunc(ctx, func() { conn.Close() })
	_, err = greet(conn, c.name)
	if !stop() {
		return nil, ctx.Err()
	}
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	l := &link{wire: newWire(c.ctx, conn), addr: addr, waiting: map[uint64]*exchange{}, used: time.Now()}
	go l.read(l.receive)
	p.link.Store(l)
	return l, nil
}

func (l *link) usable() bool {
	if l == nil {
		return false
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	if now.Sub(l.used) > idleLimit/2 {
		if l.retired = true; len(l.waiting) == 0 {
			l.close(errIdle)
		}
	}
	l.used = now
	return !l.retired && l.ctx.Err() == nil
}

func (l *link) receive(f frame) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.heard++
	x := l.waiting[f.id]
	if x == nil {
		return nil // the caller gave up
	}
	select {
	case x.inbox <- f:
		return nil
	default:
		return errors.New("the peer sent more than it was asked for")
	}
}

// An exchange is a request that has been sent and may still be answered.
type exchange struct {
	link     *link
	id       uint64
	name     string
	inbox    chan frame
	sent     time.Time
	heard    uint64 // link.heard when sent
	finished bool
	timedOut bool
}

func (c *Client) start(ctx context.Context, addr string, f frame) (*exchange, error) {
	l, err := c.connect(ctx, addr)
	if err != nil {
		return nil, err
	}
	if f.kind == frameNotice {
		return nil, l.send(ctx, f)
	}
	room := 1
	if f.kind == frameOpen {
		room += streamWindow
	}
	x := &exchange{link: l, name: f.name, inbox: make(chan frame, room), sent: time.Now()}
	l.mu.Lock()
	l.lastID++
	x.id, x.heard, f.id = l.lastID, l.heard, l.lastID
	l.waiting[x.id] = x
	l.mu.Unlock()
	if err := l.send(ctx, f); err != nil {
		x.finished = true
		x.close()
		return nil, err
	}
	return x, nil
}

// next returns the reply or the next item. At a stream's end it returns io.EOF.
func (x *exchange) next(ctx context.Context) ([]byte, error) {
	var f frame
	select {
	case f = <-x.inbox:
	case <-ctx.Done():
		err := ctx.Err()
		// A stream's reader may time out its items one by one, by cancelling with this cause.
		if errors.Is(context.Cause(ctx), context.DeadlineExceeded) {
			err = context.DeadlineExceeded
		}
		x.timedOut = errors.Is(err, context.DeadlineExceeded)
		return nil, x.fail(err)
	case <-x.link.ctx.Done():
		if len(x.inbox) == 0 {
			return nil, x.fail(fmt.Errorf("connection lost: %w", context.Cause(x.link.ctx)))
		}
		f = <-x.inbox
	}
	x.finished = f.kind != frameItem
	switch f.kind {
	case frameItem:
		_ = x.link.send(ctx, frame{kind: frameCredit, id: x.id}) // the next call meets the same failure
		return f.body, nil
	case frameReply:
		return f.body, nil
	case frameEnd:
		return nil, io.EOF
	case frameError:
		return nil, &RemoteError{Code: Code(f.name), Message: string(f.body)}
	case frameRefused:
		return nil, x.fail(fmt.Errorf("%w: %s", ErrNotDelivered, f.body))
	default:
		return nil, x.fail(fmt.Errorf("unexpected frame of kind %d", f.kind))
	}
}

func (x *exchange) fail(err error) error { return fmt.Errorf("%s to %s: %w", x.name, x.link.addr, err) }

func (x *exchange) close() {
	l := x.link
	if cancel := (frame{kind: frameCancel, id: x.id}); !x.finished && !l.trySend(cancel) {
		go func() { _ = l.send(l.ctx, cancel) }() // a closed wire cancels everything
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
}
