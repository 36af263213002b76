package client

import (
	"context"
	"errors"
	"fmt"

	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes/mail"
	"github.com/kilnsim/kiln/table"
)

// prefetch is how many tablets one lookup brings back.
const prefetch = 8

// A location is where a tablet was last known to be served. It may be stale: a
// server checks for itself that it may answer.
type location struct {
	tablet  uint64
	rows    table.Range
	address string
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
