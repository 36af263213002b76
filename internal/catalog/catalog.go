// Package catalog reads and changes the states of tablets, wherever each level
// keeps them. Every change is a compare-and-swap of one whole state, and is the
// commit point of whatever it records.
package catalog

import (
	"context"
	"errors"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/nodes/lock"
	"github.com/kilnsim/kiln/nodes/mail"
	"github.com/kilnsim/kiln/table"
)

// swapTimeout is how long a swap may go unanswered before the state is read again.
const swapTimeout = time.Second

// ErrDeposed is for a change to return when the state shows that its author no
// longer has the say. Update does not retry it.
var ErrDeposed = errors.New("the tablet has changed hands")

var errRaced = errors.New("the tablet's state changed meanwhile")

// A Catalog is a server's or a master's access to the cluster, for the length of
// one session with the lock service.
type Catalog struct {
	Mail    *mail.Client
	Locks   *lock.Client
	Session *lock.Session
	tables  *client.Client
}

// Table returns a table's schema.
func (c *Catalog) Table(ctx context.Context, name string) (*pb.Table, error) {
	if t := metadata.SystemTable(name); t != nil {
		return t, nil
	}
	file, _, err := c.Locks.Read(ctx, metadata.TableFile(name))
	if err != nil {
		return nil, err
	}
	return metadata.ParseTable(file.Data)
}

// Tablets returns the states that a system table holds.
func (c *Catalog) Tablets(ctx context.Context, systemTable string) ([]*pb.Tablet, error) {
	return metadata.ParseTablets(c.tables.Table(systemTable).Scan(ctx, table.Range{}))
}

// Get returns the current state of the tablet with like's table and end, or nil.
func (c *Catalog) Get(ctx context.Context, like *pb.Tablet) (*pb.Tablet, error) {
	state, _, err := c.read(ctx, like)
	return state, err
}

// Insert stores t's state unless the tablet already has one, and returns the one it has.
func (c *Catalog) Insert(ctx context.Context, t *pb.Tablet) (*pb.Tablet, error) {
	return c.Update(ctx, t, func(current *pb.Tablet) (*pb.Tablet, error) {
		if current != nil {
			return current, nil
		}
		return t, nil
	})
}

// Update replaces the state of the tablet with like's table and end by what
// change makes of a copy of it, and returns the result.
//
// When a swap's outcome is unknown, change is called again on a fresh read, which
// may be its own earlier result. It must then return that unaltered. A tablet's
// state never recurs, so a swap that arrives late finds nothing to match.
func (c *Catalog) Update(ctx context.Context, like *pb.Tablet, change func(*pb.Tablet) (*pb.Tablet, error)) (*pb.Tablet, error) {
	var next *pb.Tablet
	err := backoff.Retry(ctx, func() error {
		current, swap, err := c.read(ctx, like)
		if err != nil {
			return err
		}
		if next, err = change(proto.CloneOf(current)); err != nil || proto.Equal(next, current) {
			return err
		}
		data, err := proto.Marshal(next)
		if err != nil {
			return err
		}
		ctx, cancel := context.WithTimeout(ctx, swapTimeout)
		defer cancel()
		return swap(ctx, data)
	}, ErrDeposed, lock.ErrExpired, client.ErrInvalid, client.ErrCorrupt)
	return next, err
}

// A swapper stores a new state, if the one that was read is still there.
type swapper func(ctx context.Context, state []byte) error

func (c *Catalog) read(ctx context.Context, like *pb.Tablet) (*pb.Tablet, swapper, error) {
	fetch := c.readRow
	if like.TableId == metadata.RootID {
		fetch = c.readRootFile
	}
	data, swap, err := fetch(ctx, like)
	if err != nil || data == nil {
		return nil, swap, err
	}
	state, err := metadata.ParseTablet(data)
	return state, swap, err
}

func (c *Catalog) readRootFile(ctx context.Context, _ *pb.Tablet) ([]byte, swapper, error) {
	file, _, err := c.Locks.Read(ctx, metadata.RootFile)
	if errors.Is(err, lock.ErrNotFound) {
		err = nil
	}
	return file.Data, func(ctx context.Context, state []byte) error {
		_, err := c.Session.Write(ctx, metadata.RootFile, state, file.Version)
		return err
	}, err
}

func (c *Catalog) readRow(ctx context.Context, like *pb.Tablet) ([]byte, swapper, error) {
	parent, key := c.tables.Table(metadata.Parent(like.TableId)), metadata.Key(like)
	row, err := parent.Get(ctx, key)
	old, exists := row.Latest(metadata.Family, metadata.Qualifier)
	return old, func(ctx context.Context, state []byte) error {
		set := []table.Mutation{table.SetAt(metadata.Family, metadata.Qualifier, 0, state)}
		predicate, then, otherwise := table.Equals(metadata.Family, metadata.Qualifier, old), set, []table.Mutation(nil)
		if !exists {
			predicate, then, otherwise = table.PassAll(), nil, set
		}
		matched, err := parent.CheckAndMutate(ctx, key, predicate, then, otherwise)
		if err == nil && matched != exists {
			return errRaced
		}
		return err
	}, err
}
