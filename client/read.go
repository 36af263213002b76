package client

import (
	"context"
	"fmt"
	"iter"

	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/table"
)

// A ReadOption narrows a read, or changes its order.
type ReadOption func(*readOptions)

type readOptions struct {
	rowsLeft int
	reverse  bool
	filters  []table.Filter
	observe  func(Progress) // or nil
}

// MaxRows ends a scan after n rows.
func MaxRows(n int) ReadOption { return func(o *readOptions) { o.rowsLeft = n } }

// Reverse makes a scan go from its last row to its first. The cells within a row
// keep their order.
func Reverse() ReadOption { return func(o *readOptions) { o.reverse = true } }

// Where puts each row through a filter, and leaves out those with no cell left.
// Several are chained in the order given.
func Where(f table.Filter) ReadOption {
	return func(o *readOptions) { o.filters = append(o.filters, f) }
}

// MaxVersions is short for Where(table.Newest(n)).
func MaxVersions(n int) ReadOption { return Where(table.Newest(n)) }

// Progress is what a server did for one part of a read.
type Progress struct {
	RowsSeen, CellsSeen int64  // whether or not they passed the filter
	Through             string // if not empty, the read is complete as far as this row
}

// OnProgress has f called whenever a read has yielded the rows of one reply, though there
// be none, and on the same goroutine.
func OnProgress(f func(Progress)) ReadOption { return func(o *readOptions) { o.observe = f } }

// Get reads a row. One that does not exist comes back with no cells.
func (t *Table) Get(ctx context.Context, key string, options ...ReadOption) (table.Row, error) {
	id, err := t.id(ctx)
	if err == nil {
		err = wire.ValidateRowKey(id, len(key))
	}
	if err != nil {
		return table.Row{}, err
	}
	for row, err := range t.Scan(ctx, table.Only(key), options...) {
		return row, err
	}
	return table.Row{Key: key}, nil
}

// Scan yields the rows of a range in order, each once, as they arrive. Each row is
// read atomically, at its own moment during the scan. An error is the last thing
// yielded. The values of neighbouring rows share their memory, so copy one that is
// to be kept for long.
func (t *Table) Scan(ctx context.Context, rows table.Range, options ...ReadOption) iter.Seq2[table.Row, error] {
	return t.ScanSet(ctx, []table.Range{rows}, options...)
}

// ScanSet is [Table.Scan] for the rows that are in any of the ranges, which may
// overlap and come in any order. No ranges means no rows.
func (t *Table) ScanSet(ctx context.Context, ranges []table.Range, options ...ReadOption) iter.Seq2[table.Row, error] {
	return func(yield func(table.Row, error) bool) {
		s, err := newScan(t, ranges, options, yield)
		if err == nil {
			err = s.run(ctx)
		}
		if err != nil {
			yield(table.Row{}, fmt.Errorf("reading table %s: %w", t.name, err))
		}
	}
}
