// Package catalog reads and changes the states of tablets, wherever each level
// keeps them. Every change is one compare-and-swap of whole states, and is the
// commit point of whatever it records.
package catalog

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/mail"
	"github.com/kilnsim/kiln/table"
)

// A Catalog is a server's or a master's access to the cluster, for the length of
// one session with the lock service.
type Catalog struct {
	Mail    *mail.Client
	Locks   *lock.Client
	Session *lock.Session
	store   nodes.Store
	config  client.Config
	ended   context.Context // with the session

	mu      sync.Mutex
	reader  *reader
	holders map[string][]*pb.Tablet // the tablets of each system table, as last seen
}

// A reader is a client of the system tables, with its own idea of where they are.
type reader struct {
	*client.Client
	scans sync.WaitGroup
	keep  func() bool // stops the end of the session from closing it
}

// Forget drops what is known of where the system tablets are. Looking them up again
// takes milliseconds, and asking a machine that has no power takes a whole timeout.
func (c *Catalog) Forget() {
	c.mu.Lock()
	defer c.mu.Unlock()
	clear(c.holders)
	if old := c.reader; old != nil {
		go func() {
			old.scans.Wait()
			old.keep()
			old.Close()
		}()
	}
	c.reader = nil
}

// Table returns a table's present schema, from the session's cache if it is there.
func (c *Catalog) Table(ctx context.Context, name string) (*pb.Table, error) {
	if t := metadata.SystemTable(name); t != nil {
		return t, nil
	}
	file, err := c.Session.Read(ctx, metadata.TableFile(name))
	if err != nil {
		return nil, err
	}
	return metadata.ParseTable(file.Data)
}

// Root returns the root tablet's state, or nil in a new cluster.
func (c *Catalog) Root(ctx context.Context) (*pb.Tablet, error) {
	root, _, err := c.readRoot(ctx)
	return root, err
}

func (c *Catalog) readRoot(ctx context.Context) (_ *pb.Tablet, version uint64, _ error) {
	file, _, err := c.Locks.Read(ctx, metadata.RootFile)
	if errors.Is(err, lock.ErrNotFound) {
		return nil, 0, nil
	} else if err != nil {
		return nil, 0, err
	}
	root, err := metadata.ParseTablet(file.Data)
	return root, file.Version, err
}

// Holders returns the tablets of METADATA. They are not all read at one moment, so a
// split or a merge meanwhile can leave a hole or an overlap among them.
func (c *Catalog) Holders(ctx context.Context) ([]*pb.Tablet, error) {
	return c.scan(ctx, metadata.RootName, table.Range{})
}

// Within returns the states in some tablets of METADATA. If one of those is damaged, it
// returns the others' beside the error.
func (c *Catalog) Within(ctx context.Context, holders []*pb.Tablet) (tablets []*pb.Tablet, damage error) {
	for _, h := range holders {
		found, err := c.scan(ctx, metadata.MetadataName, metadata.Rows(h))
		if errors.Is(err, client.ErrCorrupt) {
			damage = err
		} else if err != nil {
			return nil, err
		}
		tablets = append(tablets, found...)
	}
	return tablets, damage
}

func (c *Catalog) scan(ctx context.Context, systemTable string, rows table.Range) ([]*pb.Tablet, error) {
	c.mu.Lock()
	if c.reader == nil {
		c.reader = &reader{Client: client.New(c.config)}
		c.reader.keep = context.AfterFunc(c.ended, c.reader.Close)
	}
	r := c.reader
	r.scans.Add(1)
	c.mu.Unlock()
	defer r.scans.Done()
	return metadata.ParseTablets(r.Table(systemTable).Scan(ctx, rows, client.Where(metadata.States())))
}

// Get returns the current state of the tablet with like's id, table and end.
func (c *Catalog) Get(ctx context.Context, like *pb.Tablet) (state *pb.Tablet, err error) {
	if like.TableId == metadata.RootID {
		state, err = c.Root(ctx)
	} else if found, scanErr := c.scan(ctx, metadata.Parent(like.TableId), table.Only(metadata.Key(like))); len(found) > 0 {
		state = found[0]
	} else {
		err = scanErr
	}
	if err == nil && state.GetId() != like.Id {
		return nil, fmt.Errorf("tablet %016x: %w", like.Id, ErrChanged)
	}
	return state, err
}
