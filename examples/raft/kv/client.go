package kv

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/mail"
)

const (
	putMethod      = mail.Method[Put, reply]("kv.put")
	transferMethod = mail.Method[transfer, reply]("kv.transfer")

	attemptTimeout = 600 * time.Millisecond
	retryPause     = 50 * time.Millisecond
)

var errNoAnswer = errors.New("no leader answered")

// A Put is the one command: it sets a key.
type Put struct{ Key, Value string }

type transfer struct{ To string }

type reply struct {
	Index    uint64
	Redirect bool
	Leader   string // with Redirect, if it is known
}

// A Client finds the leader, and retries until its context ends. It is safe for
// concurrent use.
type Client struct {
	mail     *mail.Client
	replicas []string
	guess    atomic.Int64
}

// NewClient returns a client of the replicas on the named nodes.
func NewClient(network nodes.Network, replicas []string) *Client {
	return &Client{mail: mail.NewClient(network), replicas: replicas}
}

// Put returns the index of a log entry that holds p. A retry may add another.
func (c *Client) Put(ctx context.Context, p Put) (index uint64, err error) {
	return c.atLeader(ctx, func(ctx context.Context, addr string) (*reply, error) {
		return putMethod.Call(ctx, c.mail, addr, &p)
	})
}

// Transfer asks the leader to hand over to the named replica.
func (c *Client) Transfer(ctx context.Context, to string) error {
	_, err := c.atLeader(ctx, func(ctx context.Context, addr string) (*reply, error) {
		return transferMethod.Call(ctx, c.mail, addr, &transfer{To: to})
	})
	return err
}

// atLeader fails with the last error that a replica returned, if any did.
func (c *Client) atLeader(ctx context.Context, call func(ctx context.Context, addr string) (*reply, error)) (uint64, error) {
	refusal := errNoAnswer
	for {
		guess := int(c.guess.Load())
		attempt, cancel := context.WithTimeout(ctx, attemptTimeout)
		r, err := call(attempt, c.replicas[guess]+clientPort)
		cancel()
		next := (guess + 1) % len(c.replicas)
		switch remote, refused := errors.AsType[*mail.RemoteError](err); {
		case refused:
			refusal = fmt.Errorf("%s: %w", c.replicas[guess], remote)
		case err != nil:
		case !r.Redirect:
			return r.Index, nil
		case slices.Contains(c.replicas, r.Leader):
			next = slices.Index(c.replicas, r.Leader)
		}
		c.guess.Store(int64(next))
		select {
		case <-ctx.Done():
			return 0, refusal
		case <-time.After(retryPause):
		}
	}
}
