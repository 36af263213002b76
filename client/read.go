package client

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"math"
	"time"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/table"
)

// A server gets this long for a page before the tablet is looked up again. Each
// timeout doubles it, so that a page which is merely slow gets through.
const firstReadTimeout = time.Second

// A ReadOption narrows a read.
type ReadOption func(*readOptions)

type readOptions struct{ rows, versions int }

// MaxRows ends a scan after n rows.
func MaxRows(n int) ReadOption { return func(o *readOptions) { o.rows = n } }

// MaxVersions keeps only the newest n cells of each column.
func MaxVersions(n int) ReadOption { return func(o *readOptions) { o.versions = n } }

// Get reads a row. One that does not exist comes back with no cells.
func (t *Table) Get(ctx context.Context, key string, options ...ReadOption) (table.Row, error) {
	schema, err := t.describe(ctx)
	if err == nil {
		err = wire.ValidateRowKey(schema.Id, len(key))
	}
	if err != nil {
		return table.Row{}, err
	}
	for row, err := range t.Scan(ctx, table.SingleRow(key), options...) {
		return row, err
	}
	return table.Row{Key: key}, nil
}

// Scan yields the rows of a range in order, each once. Each row is read
// atomically, at its own moment during the scan. An error is the last thing yielded.
func (t *Table) Scan(ctx context.Context, rows table.Range, options ...ReadOption) iter.Seq2[table.Row, error] {
	return func(yield func(table.Row, error) bool) {
		o := readOptions{rows: math.MaxInt, versions: math.MaxInt}
		for _, option := range options {
			option(&o)
		}
		if o.rows < 1 || o.versions < 1 || rows.End != "" && rows.End < rows.Start {
			yield(table.Row{}, fmt.Errorf("%w: a scan needs positive limits, and an end that is not before its start", ErrInvalid))
			return
		}
		for rest := rows; o.rows > 0 && rest.Contains(rest.Start); {
			page, tabletEnd, err := t.readPage(ctx, rest, o)
			if err != nil {
				yield(table.Row{}, fmt.Errorf("reading table %s: %w", t.name, err))
				return
			}
			for _, r := range page.Rows {
				if !yield(importRow(r), nil) {
					return
				}
				o.rows--
			}
			switch {
			case page.More && len(page.Rows) > 0:
				rest.Start = string(page.Rows[len(page.Rows)-1].Key) + "\x00"
			case tabletEnd == "":
				return
			default:
				rest.Start = tabletEnd
			}
		}
	}
}

func (t *Table) readPage(ctx context.Context, rows table.Range, o readOptions) (page *pb.ReadReply, tabletEnd string, err error) {
	timeout := firstReadTimeout
	err = t.atTablet(ctx, rows.Start, func(at location) (err error) {
		ctx, cancel := context.WithTimeout(ctx, timeout)
		defer cancel()
		// Naming the end that we believe in lets the server refuse if it is wrong.
		end := rows.End
		if tabletEnd = at.rows.End; end == "" || tabletEnd != "" && tabletEnd < end {
			end = tabletEnd
		}
		page, err = wire.Read.Call(ctx, t.client.mail, at.address, &pb.ReadRequest{
			Tablet: at.tablet, Start: []byte(rows.Start), End: []byte(end),
			MaxRows: uint32(min(o.rows, math.MaxInt32)), MaxVersions: uint32(min(o.versions, math.MaxInt32)),
		})
		if errors.Is(err, context.DeadlineExceeded) && !notApplied(err) {
			timeout *= 2
		}
		return err
	})
	return page, tabletEnd, err
}

func importRow(r *pb.Row) table.Row {
	row := table.Row{Key: string(r.Key), Cells: make([]table.Cell, len(r.Cells))}
	for i, c := range r.Cells {
		row.Cells[i] = table.Cell{Family: c.Family, Qualifier: string(c.Qualifier), Timestamp: table.Timestamp(c.Timestamp), Value: c.Value}
	}
	return row
}
