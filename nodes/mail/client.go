package mail

import (
	"context"
	"errors"
	"fmt"
	"math"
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
// deadline soon learns that the peer is gone. A slow dial shows that the peer is there
// but far away, so the two together may also take three times as long as the dial.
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
	wire
	addr string

	mu      sync.Mutex
	lastID  uint64
	waiting map[uint64]*exchange
	spare   []*exchange // of earlier calls, with empty inboxes
	heard   uint64      // frames received
	used    time.Time   // when it was last chosen for a message
	retired bool        // takes no more requests, and closes after the last
}

func (c *Client) connect(ctx context.Context, addr string, now time.Time, limit time.Duration) (*link, error) {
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
	if limit <= 0 {
		return nil, context.DeadlineExceeded
	} else if l := p.link.Load(); l.usable(now) {
		return l, nil
	}
	began := time.Now()
	dialCtx, cancel := context.WithTimeout(ctx, min(limit, connectTimeout))
	defer cancel()
	select {
	case p.dialing <- struct{}{}:
		defer func() { <-p.dialing }()
	case <-dialCtx.Done():
		return nil, dialCtx.Err()
	}
	if l := p.link.Load(); l.usable(time.Now()) {
		return l, nil
	}
	dialed := time.Now()
	conn, err := c.network.Dial(dialCtx, addr)
	if err != nil {
		return nil, err
	}
	ctx, cancel = context.WithTimeout(ctx, min(limit, max(connectTimeout, 3*time.Since(dialed)))-time.Since(began))
	defer cancel()
	stop := context.AfterFunc(ctx, func() { conn.Close() })
	_, err = greet(conn, c.name)
	if !stop() {
		return nil, ctx.Err()
	}
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	l := &link{addr: addr, waiting: map[uint64]*exchange{}, used: time.Now()}
	l.open(c.ctx, conn, l.abandon)
	go l.read(l.receive)
	p.link.Store(l)
	return l, nil
}

func (l *link) usable(now time.Time) bool {
	if l == nil {
		return false
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if now.Sub(l.used) > idleLimit/2 {
		if l.retired = true; len(l.waiting) == 0 {
			l.close(errIdle)
		}
	}
	l.used = now
	return !l.retired && l.ctx.Err() == nil
}

func (l *link) receive(f *frame) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.heard++
	x := l.waiting[f.id()]
	if x == nil {
		f.release() // the caller gave up
		return nil
	}
	select {
	case x.inbox <- f:
		return nil
	default:
		return errors.New("the peer sent more than it was asked for")
	}
}

// abandon tells the requests that the wire has ended. Any later one will fail to be sent.
func (l *link) abandon() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, x := range l.waiting {
		close(x.inbox)
	}
	clear(l.waiting)
}

const noLimit time.Duration = math.MaxInt64

// start sends a message. For a notice it returns no exchange.
func (c *Client) start(ctx context.Context, addr, name string, f *frame, limit time.Duration) (*exchange, error) {
	began := time.Now()
	l, err := c.connect(ctx, addr, began, limit)
	if err != nil {
		return nil, err
	}
	if f.kind() == frameNotice {
		return nil, l.send(ctx, f.withID(0))
	}
	x := l.expect(name, f.kind() == frameOpen)
	if deadline, ok := ctx.Deadline(); limit != noLimit && (!ok || deadline.Sub(began) > limit) {
		limit -= x.sent.Sub(began)
		x.expireIn(limit)
	}
	if f.withID(x.id); l.ctx.Err() != nil || !l.trySend(f) {
		ctx, cancel := context.WithTimeout(ctx, limit)
		defer cancel()
		if err := l.send(ctx, f); err != nil {
			x.finished = true
			x.close()
			return nil, err
		}
	}
	return x, nil
}
