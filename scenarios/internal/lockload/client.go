package lockload

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/lock"
	"github.com/kilnsim/kiln/nodes/mail"
)

// A Client is one life of one client node. It is for one goroutine at a time.
type Client struct {
	name      string
	addresses []string
	mail      *mail.Client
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
	m := mail.NewClient(network)
	return &Client{name: name, addresses: addresses, mail: m, locks: lock.NewClient(m, addresses), versions: map[string]uint64{}}
}

// stranger returns a client that starts at any replica. One that already knows the
// leader would seldom meet a deposed one.
func (c *Client) stranger(rng *rand.Rand) *lock.Client {
	first := rng.IntN(len(c.addresses))
	return lock.NewClient(c.mail, slices.Concat(c.addresses[first:], c.addresses[:first]))
}
