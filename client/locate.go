package client

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/google/btree"

	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes/mail"
	"github.com/kilnsim/kiln/table"
)

// prefetch is how many tablets one lookup brings back.
const prefetch = 8

// A Table is a handle on a table. It is safe for concurrent use.
type Table struct {
	client  *Client
	name    string
	knownID atomic.Uint64

	mu     sync.Mutex
	cache  *btree.BTreeG[location] // disjoint, by their first rows; nil until there is one
	recent location                // the last found there, or zero if it may have gone
}

// A location is where a tablet was last known to be served. It may be stale: a
// server checks for itself that it may answer.
type location struct {
	tablet  uint64
	rows    table.Range
	address string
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
	stored, err := t.await(ctx, func(stored *pb.Table) bool { return stored == nil || stored.Ready })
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

// A place is a row, or else the point just before it, where a reverse scan goes on.
// The point before the empty row is the end of the table.
type place struct {
	row    string
	before bool
}

func (p place) isIn(rows table.Range) bool {
	if !p.before {
		return rows.Contains(p.row)
	}
	return !p.isPast(rows) && (p.row == "" || rows.Start < p.row)
}

func (p place) isPast(rows table.Range) bool {
	return rows.End != "" && (rows.End < p.row || rows.End == p.row && !p.before || p.before && p.row == "")
}

// atTablet calls attempt with the location of a place's tablet, and again with a
// fresh one for as long as it fails with an error that may pass.
func (t *Table) atTablet(ctx context.Context, p place, attempt func(location) error) error {
	var pause backoff.Backoff
	for {
		var at location
		id, err := t.id(ctx)
		if err == nil {
			at, err = t.locate(ctx, id, p)
		}
		if err == nil {
			if err = attempt(at); err == nil {
				return nil
			}
			if !wire.Final(err) && !errors.Is(err, wire.ErrBusy) {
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

// eachTablet is atTablet for each of the tablets that have some of the rows, in order.
func (t *Table) eachTablet(ctx context.Context, rows table.Range, attempt func(location) error) error {
	for {
		var end string
		err := t.atTablet(ctx, place{row: rows.Start}, func(at location) error {
			end = at.rows.End
			return attempt(at)
		})
		if err != nil || end == "" || !rows.Contains(end) {
			return err
		}
		rows.Start = end
	}
}

func (t *Table) locate(ctx context.Context, tableID uint64, p place) (location, error) {
	if at, ok := t.cached(p); ok {
		return at, nil
	}
	tablets, err := t.lookUp(ctx, tableID, p)
	if err != nil {
		return location{}, err
	}
	for _, tablet := range tablets {
		if tablet.Owner != nil {
			t.remember(location{tablet.Id, metadata.Rows(tablet), tablet.Owner.Address})
		}
	}
	if at, ok := t.cached(p); ok {
		return at, nil
	}
	if tableID >= metadata.FirstUserID && (len(tablets) == 0 || !p.isIn(metadata.Rows(tablets[0]))) {
		t.knownID.CompareAndSwap(tableID, 0) // the table may have been deleted, or made again
	}
	return location{}, fmt.Errorf("no server has row %.80q of table %s yet", p.row, t.name)
}

// lookUp reads the states of a place's tablet and the next few, from the level above.
func (t *Table) lookUp(ctx context.Context, tableID uint64, p place) ([]*pb.Tablet, error) {
	if tableID == metadata.RootID {
		file, _, err := t.client.locks.Read(ctx, metadata.RootFile)
		if err != nil {
			return nil, err
		}
		root, err := metadata.ParseTablet(file.Data)
		return []*pb.Tablet{root}, err
	}
	rows := metadata.From(tableID, p.row)
	if p.before {
		rows = metadata.FromEnd(tableID, p.row)
	}
	// Prefetching stops at the end of one tablet of the parent, so that it costs no further trip.
	parent := t.client.Table(metadata.Parent(tableID))
	first, err := parent.locate(ctx, parent.knownID.Load(), place{row: rows.Start})
	if err != nil {
		return nil, err
	}
	near, _ := rows.Overlap(first.rows)
	tablets, err := metadata.ParseTablets(parent.Scan(ctx, near, Where(metadata.States()), MaxRows(prefetch)))
	if len(tablets) == 0 && err == nil && near != rows {
		return metadata.ParseTablets(parent.Scan(ctx, table.Range{Start: near.End, End: rows.End}, Where(metadata.States()), MaxRows(prefetch)))
	}
	return tablets, err
}

// last returns the last cached tablet that begins no later than p.
func (t *Table) last(p place) (last location, found bool) {
	switch {
	case t.cache == nil:
	case p.before && p.row == "":
		last, found = t.cache.Max()
	default:
		t.cache.DescendLessOrEqual(location{rows: table.Range{Start: p.row}}, func(at location) bool {
			last, found = at, !p.before || at.rows.Start < p.row
			return !found
		})
	}
	return last, found
}

func (t *Table) cached(p place) (location, bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.recent.address == "" || !p.isIn(t.recent.rows) {
		at, found := t.last(p)
		if !found || !p.isIn(at.rows) {
			return location{}, false
		}
		t.recent = at
	}
	return t.recent, true
}

// remember puts a tablet in the place of any that overlap it.
func (t *Table) remember(at location) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.cache == nil {
		t.cache = btree.NewG(16, func(a, b location) bool { return a.rows.Start < b.rows.Start })
	}
	for {
		old, found := t.last(place{row: at.rows.End, before: true})
		if !found || old.rows == at.rows || (place{row: at.rows.Start}).isPast(old.rows) {
			break
		}
		t.cache.Delete(old)
	}
	t.cache.ReplaceOrInsert(at)
	t.recent = location{}
}

func (t *Table) forget(at location) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if old, found := t.last(place{row: at.rows.Start}); found && old == at {
		t.cache.Delete(at)
		t.recent = location{}
	}
}
