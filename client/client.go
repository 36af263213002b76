// Package client reads and writes Kiln's tables.
//
// Every operation on a row is atomic and linearizable. Operations ride out the
// failure of servers by retrying until their context ends, so give them a
// deadline. A write is never applied twice: when it may have been applied once,
// it fails with [ErrOutcomeUnknown] instead of being retried.
package client

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/lock"
	"github.com/kilnsim/kiln/nodes/mail"
	"github.com/kilnsim/kiln/table"
)

// Errors that operations wrap. A write that fails with any error but
// ErrOutcomeUnknown has had no effect and never will.
var (
	// ErrOutcomeUnknown says that a write may have been applied, or may yet be.
	ErrOutcomeUnknown = errors.New("outcome unknown")

	// ErrInvalid says that the request breaks a rule or a limit.
	ErrInvalid error = wire.ErrInvalid

	// ErrNotFound says that there is no such table or family.
	ErrNotFound error = wire.ErrNotFound

	// ErrExists says that a table of that name was created by another call.
	ErrExists error = wire.ErrExists

	// ErrCorrupt says that a stored file is damaged. The message names it.
	ErrCorrupt error = wire.ErrCorrupt
)

// masterTimeout is how long a master gets before its lock is read again.
const masterTimeout = 2 * time.Second

// Config says how to reach a cluster.
type Config struct {
	Network nodes.Network // an actor's Env.Net, or host.Network()
	Lock    []string      // addresses of the lock service's replicas
}

// A Client is a connection to a cluster. It is safe for concurrent use.
type Client struct {
	mail  *mail.Client
	locks *lock.Client

	mu     sync.Mutex
	tables map[string]*Table
}

// New returns a client. It connects when first used.
func New(c Config) *Client {
	m := mail.NewClient(c.Network)
	return &Client{mail: m, locks: lock.NewClient(m, c.Lock), tables: map[string]*Table{}}
}

// Close fails the operations in progress and closes the connections.
func (c *Client) Close() { c.mail.Close() }

// Table returns a handle on the named table, without checking that it exists.
func (c *Client) Table(name string) *Table {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.tables[name] == nil {
		t := &Table{client: c, name: name}
		t.schema.Store(metadata.SystemTable(name))
		c.tables[name] = t
	}
	return c.tables[name]
}

// CreateTable makes a table whose tablets begin at the given row keys, which must
// ascend. If ctx ends first, the table may still come to exist.
func (c *Client) CreateTable(ctx context.Context, name string, schema table.Schema, splits ...string) error {
	// The id tells the master a retry of this call from a rival with the same name.
	id := metadata.FirstUserID + rand.Uint64N(math.MaxUint64-metadata.FirstUserID)
	t := &pb.Table{Format: metadata.Format, Id: id, Name: name, Compression: uint32(schema.Compression)}
	for _, f := range schema.Families {
		t.Families = append(t.Families, f.Name)
	}
	for _, key := range splits {
		t.Splits = append(t.Splits, []byte(key))
	}
	err := wire.ValidateTable(t)
	if err == nil {
		err = backoff.Retry(ctx, func() error { return c.tellMaster(ctx, t) }, ErrExists, ErrInvalid, lock.ErrInvalid, mail.ErrClosed)
	}
	if err == nil {
		_, err = c.Table(name).describe(ctx)
	}
	if err != nil {
		return fmt.Errorf("creating table %.80q: %w", name, err)
	}
	return nil
}

func (c *Client) tellMaster(ctx context.Context, t *pb.Table) error {
	master, _, err := c.locks.Read(ctx, metadata.MasterLock)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, masterTimeout)
	defer cancel()
	_, err = wire.CreateTable.Call(ctx, c.mail, string(master.Data), t)
	return err
}
