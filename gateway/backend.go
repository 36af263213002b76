package gateway

import (
	"context"
	"sync"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes"
)

// A backend is the cluster, with a client for each of its recent users.
type backend struct {
	network nodes.Network
	lock    []string
	bounds

	mu      sync.Mutex
	clients map[string]*userClient // nil once closed
	calls   uint64                 // so far
}

type userClient struct {
	*client.Client
	user     string
	inHand   int
	lastCall uint64
}

func newBackend(network nodes.Network, lock []string, b bounds) *backend {
	return &backend{network: network, lock: lock, bounds: b, clients: map[string]*userClient{}}
}

// borrow returns the client of a call's user, which must be given back.
func (b *backend) borrow(ctx context.Context) (*userClient, error) {
	user := userOf(ctx)
	b.mu.Lock()
	defer b.mu.Unlock()
	c := b.clients[user]
	switch {
	case c != nil:
	case b.clients == nil:
		return nil, status.Error(codes.Unavailable, "the gateway is stopping")
	case len(b.clients) == b.users && !b.evict():
		return nil, status.Errorf(codes.ResourceExhausted, "the gateway is already serving %d users at once", b.users)
	default:
		c = &userClient{Client: client.New(client.Config{Network: b.network, Lock: b.lock, User: user}), user: user}
		b.clients[user] = c
	}
	b.calls++
	c.inHand, c.lastCall = c.inHand+1, b.calls
	return c, nil
}

func (b *backend) giveBack(c *userClient) {
	b.mu.Lock()
	defer b.mu.Unlock()
	c.inHand--
}

// evict closes the client that has been idle for longest, if any is idle.
func (b *backend) evict() bool {
	var oldest *userClient
	for _, c := range b.clients {
		if c.inHand == 0 && (oldest == nil || c.lastCall < oldest.lastCall) {
			oldest = c
		}
	}
	if oldest != nil {
		oldest.Close()
		delete(b.clients, oldest.user)
	}
	return oldest != nil
}

// close fails the calls in hand, and all later ones.
func (b *backend) close() {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, c := range b.clients {
		c.Close()
	}
	b.clients = nil
}

// An effort is what a call asks of the cluster. The zero value is a small request
// that may safely be made twice.
type effort struct {
	size int  // in bytes
	once bool // it would have a further effect if it were made again
}

// patienceFor returns how long an effort may go without progress.
func (b *backend) patienceFor(e effort) time.Duration { return b.patience + wire.TimeToCarry(e.size) }

// call runs f as the call's user, for a limited time, and returns its error as a status.
func (b *backend) call(ctx context.Context, e effort, f func(context.Context, *client.Client) error) error {
	c, err := b.borrow(ctx)
	if err != nil {
		return err
	}
	defer b.giveBack(c)
	limited, cancel := context.WithTimeout(ctx, b.patienceFor(e))
	defer cancel()
	return statusOf(ctx, f(limited, c.Client), e.once).Err()
}

// onTable is call for a request that names a table.
func (b *backend) onTable(ctx context.Context, name string, e effort, f func(context.Context, *client.Table) error) error {
	id, err := tableID(name)
	if err != nil {
		return err
	}
	return b.call(ctx, e, func(ctx context.Context, c *client.Client) error { return f(ctx, c.Table(id)) })
}
