// Package filter runs a table.Filter over the cells of a read.
//
// A filter is a tree of stages, each of which maps some cells of a row to those it
// passes. Most need only a count to remember, so they can be fed a cell at a time
// and a row of any width streams through. Only one with an If needs a whole row.
//
// A filter also says which columns it needs, and when it has no use for the rest of
// a column or a row, so that the engine can seek past them.
package filter

import (
	"context"
	"slices"

	"github.com/kilnsim/kiln/internal/storage/entry"
	"github.com/kilnsim/kiln/internal/wire"
)

// Interleaves in a chain multiply cells without limit. One call may have this many
// more than maxGrowth times those it was given.
const (
	spareCells = 1 << 16
	maxGrowth  = 4
)

// A Cell is on its way through a filter.
type Cell struct {
	Family, Qualifier []byte
	Timestamp         int64
	Value             []byte // need be set only if the filter tests values
	Column            int    // differs from the previous cell's, in any row, exactly if its column does

	Stripped bool
	Label    string

	place int // among the cells that were given together
}

// A Scope is how much of a row a filter has no further use for.
type Scope uint8

// The scopes, narrowest first.
const (
	Nothing Scope = iota
	RestOfColumn
	RestOfRow
)

// A Filter is for one goroutine at a time.
type Filter struct {
	root stage
	Needs

	row   []byte
	rows  int // begun so far
	sunk  []Cell
	limit int
	ctx   context.Context // of the call to Apply
	err   error
}

// Needs is what a filter must be given.
type Needs struct {
	Columns  entry.Columns // the others have no bearing on its result
	Values   bool
	WholeRow bool // in one call to Apply
}

// A stage is a node of the tree.
type stage struct {
	// apply may overwrite its input. The scope is what the stage will pass none of
	// after the last cell.
	apply func(f *Filter, cells []Cell) ([]Cell, Scope)
	Needs

	// counts says that a cell can bear on the fate of another column's.
	counts bool
	sinks  bool
	labels bool
}

// BeginRow starts a row, whose key must not change until the next.
func (f *Filter) BeginRow(row []byte) {
	f.row = row
	f.rows++
}

// Apply takes the row's next cells, which it may overwrite, and returns those that pass.
func (f *Filter) Apply(ctx context.Context, cells []Cell) ([]Cell, Scope, error) {
	for i := range cells {
		cells[i].place = i
	}
	f.ctx, f.sunk, f.limit = ctx, f.sunk[:0], maxGrowth*len(cells)+spareCells
	cells, spent := f.root.apply(f, cells)
	if f.failed() {
		return nil, Nothing, f.err
	}
	if len(f.sunk) > 0 {
		f.sunk = inOrder(append(f.sunk, cells...))
		return f.sunk, spent, nil
	}
	return cells, spent, nil
}

func (f *Filter) failed() bool {
	if f.err == nil {
		f.err = f.ctx.Err()
	}
	return f.err != nil
}

// pool adds cells to others, unless that would be too many.
func (f *Filter) pool(all, cells []Cell) []Cell {
	if len(all)+len(cells) > f.limit {
		f.err = wire.Invalid("the filter makes more than %d copies of cells in row %.80q", spareCells, f.row)
		return nil
	}
	return append(all, cells...)
}

func inOrder(cells []Cell) []Cell {
	slices.SortStableFunc(cells, func(a, b Cell) int { return a.place - b.place })
	return cells
}
