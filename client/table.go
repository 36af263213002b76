package client

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/table"
)

// A Table is a handle on a table. It is safe for concurrent use.
type Table struct {
	client  *Client
	name    string
	knownID atomic.Uint64

	mu     sync.Mutex
	cache  locationIndex // nil until there is a tablet
	recent location      // the last found there, or zero if it may have gone
}

// id returns the table's id, waiting for one that is being created.
func (t *Table) id(ctx context.Context) (uint64, error) {
	if id := t.knownID.Load(); id != 0 {
		return id, nil
	}
	// A cold lookup needs the root too. Asking for both at once saves a round trip.
	var root sync.WaitGroup
	defer root.Wait()
	root.Go(func() { _, _ = t.client.Table(metadata.RootName).locate(ctx, metadata.RootID, place{}) })
	stored, err := t.describe(ctx)
	return stored.GetId(), err
}

// describe reads the table's file, once it is ready.
func (t *Table) describe(ctx context.Context) (*pb.Table, error) {
	stored, err := t.await(ctx, func(stored *pb.Table) bool { return stored == nil || stored.Ready || stored.Deleted })
	if err != nil {
		return nil, err
	} else if stored == nil || stored.Deleted {
		t.knownID.Store(0)
		return nil, fmt.Errorf("table %s: %w", t.name, wire.ErrNoTable)
	}
	t.knownID.Store(stored.Id)
	return stored, nil
}

// await reads the table's file until it is as wanted. A missing one is nil.
func (t *Table) await(ctx context.Context, wanted func(*pb.Table) bool) (*pb.Table, error) {
	if err := table.ValidateName(t.name); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	for path := metadata.TableFile(t.name); ; {
		var stored *pb.Table
		file, index, err := t.client.locks.Read(ctx, path)
		if err == nil {
			stored, err = metadata.ParseTable(file.Data)
		}
		if err != nil && !errors.Is(err, lock.ErrNotFound) {
			return nil, err
		} else if wanted(stored) {
			return stored, nil
		}
		if err := t.client.locks.Watch(ctx, path, index); err != nil {
			return nil, err
		}
	}
}
