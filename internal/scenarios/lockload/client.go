package lockload

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/mail"
)

// spareLinks is how many connections to each replica the strangers share. Only one
// that was opened before a replica paused, and has not timed out since, can have a
// request waiting when it wakes.
const spareLinks = 8

// A Client is one life of one client node. It is for one goroutine at a time.
type Client struct {
	// WithClock must be its node's, as in package sim, if the nodes' clocks drift.
	WithClock func(func())

	name      string
	addresses []string
	spare     []*mail.Client // for strangers
	locks     *lock.Client
	session   *session          // nil until one is opened
	prepared  bool              // the directories exist
	versions  map[string]uint64 // as last seen

	watching *watch

	// The service has answered, with no long gap, from steadySince to lastReached.
	steadySince, lastReached time.Duration
}

// NewClient returns a client of the replicas at the given addresses. Its name must
// be no other node's, and contain no slash.
func NewClient(name string, network nodes.Network, addresses []string) *Client {
	c := &Client{name: name, addresses: addresses, locks: lock.NewClient(mail.NewClient(network), addresses), versions: map[string]uint64{}}
	c.WithClock = func(f func()) { f() }
	for range spareLinks {
		c.spare = append(c.spare, mail.NewClient(network))
	}
	return c
}

// stranger returns a client that starts at any replica. One that already knows the
// leader would seldom meet a deposed one.
func (c *Client) stranger(rng *rand.Rand) *lock.Client {
	first := rng.IntN(len(c.addresses))
	return lock.NewClient(c.spare[rng.IntN(spareLinks)], slices.Concat(c.addresses[first:], c.addresses[:first]))
}
