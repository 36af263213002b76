// Package client reads and writes Kiln's tables.
//
// Every operation on a row is atomic and linearizable. Operations ride out the
// failure of servers by retrying until their context ends, so give them a
// deadline. A write is never applied twice: when it may have been applied once,
// it fails with [ErrOutcomeUnknown] instead of being retried.
package client

import (
	"errors"
	"maps"
	"sync"
	"sync/atomic"

	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/mail"
)

// Errors that operations wrap. A write that fails with any error but
// ErrOutcomeUnknown has had no effect and never will.
var (
	// ErrOutcomeUnknown says that a write may have been applied, or may yet be.
	ErrOutcomeUnknown = errors.New("outcome unknown")

	// ErrInvalid says that the request breaks a rule or a limit.
	ErrInvalid error = wire.ErrInvalid

	// ErrNotFound says that there is no such table, family or backup.
	ErrNotFound error = wire.ErrNotFound

	// ErrDenied says that the user lacks a right to a family.
	ErrDenied error = wire.ErrDenied

	// ErrExists says that a table or a backup of that name was created by another call.
	ErrExists error = wire.ErrExists

	// ErrPrecondition says that the table is protected against the request, that a
	// row is too large to read whole, or that a backup is not ready.
	ErrPrecondition error = wire.ErrPrecondition

	// ErrCorrupt says that a stored file is damaged. The message names it.
	ErrCorrupt error = wire.ErrCorrupt
)

// Past manyHandles, a client stops sharing those that have found no table.
const manyHandles = 1024

// Config says how to reach a cluster.
type Config struct {
	Network nodes.Network // an actor's Env.Net, or host.Network(), within host.Secure if the cluster has TLS
	Lock    []string      // addresses of the lock service's replicas

	// User is the name that a family's [table.Access] is asked about. On a plain network the
	// cluster takes it on trust. Under TLS it is the certificate's, and may be left empty;
	// only a node's certificate can act for another user.
	User string
}

// A Client is a connection to a cluster. It is safe for concurrent use.
type Client struct {
	mail  *mail.Client
	locks *lock.Client

	masterDoublings atomic.Int32 // of masterTimeout

	mu     sync.Mutex
	tables map[string]*Table
}

// New returns a client. It connects when first used.
func New(c Config) *Client {
	m := mail.NewNamedClient(c.Network, c.User)
	return &Client{mail: m, locks: lock.NewClient(m, c.Lock), tables: map[string]*Table{}}
}

// Close fails the operations in progress and closes the connections.
func (c *Client) Close() { c.mail.Close() }

// Table returns a handle on the named table, without checking that it exists.
func (c *Client) Table(name string) *Table {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.tables[name] == nil {
		if len(c.tables) >= manyHandles {
			maps.DeleteFunc(c.tables, func(_ string, t *Table) bool { return t.knownID.Load() == 0 })
		}
		t := &Table{client: c, name: name}
		t.knownID.Store(metadata.SystemTable(name).GetId())
		c.tables[name] = t
	}
	return c.tables[name]
}
