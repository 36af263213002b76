package client

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sort"
	"sync"
	"sync/atomic"

	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes/lock"
	"github.com/kilnsim/kiln/nodes/mail"
	"github.com/kilnsim/kiln/table"
)

// prefetch is how many tablets one lookup brings back.
const prefetch = 8

// A Table is a handle on a table. It is safe for concurrent use.
type Table struct {
	client *Client
	name   string
	schema atomic.Pointer[pb.Table]

	mu    sync.Mutex
	cache []location // in order, and disjoint
}

// A location is where a tablet was last known to be served. It may be stale: a
// server checks for itself that it may answer.
type location struct {
	tablet  uint64
	rows    table.Range
	address string
}

// describe returns the table's schema, waiting for one that is being created.
func (t *Table) describe(ctx context.Context) (*pb.Table, error) {
	if schema := t.schema.Load(); schema != nil {
		return schema, nil
	}
	if err := table.ValidateName(t.name); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	for path := metadata.TableFile(t.name); ; {
		file, index, err := t.client.locks.Read(ctx, path)
		if errors.Is(err, lock.ErrNotFound) {
			return nil, fmt.Errorf("table %s: %w", t.name, ErrNotFound)
		} else if err != nil {
			return nil, err
		}
		schema, err := metadata.ParseTable(file.Data)
		if err != nil {
			return nil, err
		}
		if schema.Ready {
			t.schema.Store(schema)
			return schema, nil
		}
		if err := t.client.locks.Watch(ctx, path, index); err != nil {
			return nil, err
		}
	}
}

// atTablet calls attempt with the location of row's tablet, and again with a
// fresh one for as long as it fails with an error that may pass.
func (t *Table) atTablet(ctx context.Context, row string, attempt func(location) error) error {
	schema, err := t.describe(ctx)
	if err != nil {
		return err
	}
	var pause backoff.Backoff
	for {
		at, err := t.locate(ctx, schema.Id, row)
		if err == nil {
			if err = attempt(at); err == nil {
				return nil
			}
			if !wire.Final(err) {
				t.forget(at)
			}
		}
		if wire.Final(err) || errors.Is(err, ErrOutcomeUnknown) || errors.Is(err, mail.ErrClosed) {
			return err
		}
		if err := pause.Wait(ctx, err); err != nil {
			return err
		}
	}
}

func (t *Table) locate(ctx context.Context, tableID uint64, row string) (location, error) {
	if at, ok := t.cached(row); ok {
		return at, nil
	}
	tablets, err := t.lookUp(ctx, tableID, row)
	if err != nil {
		return location{}, err
	}
	for _, tablet := range tablets {
		if tablet.Owner != nil {
			t.remember(location{tablet.Id, metadata.Rows(tablet), tablet.Owner.Address})
		}
	}
	if at, ok := t.cached(row); ok {
		return at, nil
	}
	return location{}, fmt.Errorf("no server has row %.80q of table %s yet", row, t.name)
}

// lookUp reads the states of row's tablet and the next few, from the level above.
func (t *Table) lookUp(ctx context.Context, tableID uint64, row string) ([]*pb.Tablet, error) {
	if tableID == metadata.RootID {
		file, _, err := t.client.locks.Read(ctx, metadata.RootFile)
		if err != nil {
			return nil, err
		}
		root, err := metadata.ParseTablet(file.Data)
		return []*pb.Tablet{root}, err
	}
	return metadata.ParseTablets(t.client.Table(metadata.Parent(tableID)).Scan(ctx, metadata.From(tableID, row), MaxRows(prefetch)))
}

// search returns the index of the first cached tablet that ends after row.
func (t *Table) search(row string) int {
	return sort.Search(len(t.cache), func(i int) bool { return t.cache[i].rows.End == "" || t.cache[i].rows.End > row })
}

func (t *Table) cached(row string) (location, bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if i := t.search(row); i < len(t.cache) && t.cache[i].rows.Contains(row) {
		return t.cache[i], true
	}
	return location{}, false
}

func (t *Table) remember(at location) {
	t.mu.Lock()
	defer t.mu.Unlock()
	from := t.search(at.rows.Start)
	to := from
	for to < len(t.cache) && (at.rows.End == "" || t.cache[to].rows.Start < at.rows.End) {
		to++
	}
	t.cache = slices.Replace(t.cache, from, to, at)
}

func (t *Table) forget(at location) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if i := t.search(at.rows.Start); i < len(t.cache) && t.cache[i] == at {
		t.cache = slices.Delete(t.cache, i, i+1)
	}
}
