package filter

import (
	"slices"

	"github.com/kilnsim/kiln/internal/storage/entry"
	"github.com/kilnsim/kiln/table"
)

// test returns a stage that decides on each cell in turn.
func test(decide func(*Filter, *Cell) (pass bool, spent Scope)) stage {
	return stage{apply: func(f *Filter, cells []Cell) ([]Cell, Scope) {
		passed, spent := cells[:0], Nothing
		for i := range cells {
			var pass bool
			if pass, spent = decide(f, &cells[i]); pass {
				passed = append(passed, cells[i])
			}
		}
		return passed, spent
	}}
}

func when(spent bool, scope Scope) Scope {
	if spent {
		return scope
	}
	return Nothing
}

func edit(change func(*Cell)) stage {
	return stage{apply: func(_ *Filter, cells []Cell) ([]Cell, Scope) {
		for i := range cells {
			change(&cells[i])
		}
		return cells, Nothing
	}}
}

func blockAll() stage {
	return stage{Needs: Needs{Columns: entry.ColumnsIn()}, apply: func(*Filter, []Cell) ([]Cell, Scope) { return nil, RestOfRow }}
}

func sink() stage {
	return stage{sinks: true, apply: func(f *Filter, cells []Cell) ([]Cell, Scope) {
		f.sunk = f.pool(f.sunk, cells)
		return nil, Nothing
	}}
}

func rows(wanted func(row []byte) bool) stage {
	row, pass := 0, false
	return test(func(f *Filter, _ *Cell) (bool, Scope) {
		if row != f.rows {
			row, pass = f.rows, wanted(f.row)
		}
		return pass, when(!pass, RestOfRow)
	})
}

// columns passes those that are wanted, all of which are in the set.
func columns(set entry.Columns, wanted func(*Cell) bool) stage {
	column, pass := -1, false
	s := test(func(_ *Filter, c *Cell) (bool, Scope) {
		if column != c.Column {
			column, pass = c.Column, wanted(c)
		}
		return pass, when(!pass, RestOfColumn)
	})
	s.Columns = set
	return s
}

func during(times table.TimeRange) stage {
	return test(func(_ *Filter, c *Cell) (bool, Scope) {
		at := table.Timestamp(c.Timestamp)
		return times.Contains(at), when(at <= times.Start, RestOfColumn)
	})
}

func values(wanted func([]byte) bool) stage {
	s := test(func(_ *Filter, c *Cell) (bool, Scope) { return wanted(c.Value), Nothing })
	s.Values = true
	return s
}

// cellsOfRow passes those that have from up to end cells before them.
func cellsOfRow(from, end int64) stage {
	row, seen := 0, int64(0)
	s := test(func(f *Filter, _ *Cell) (bool, Scope) {
		if row != f.rows {
			row, seen = f.rows, 0
		}
		seen++
		return from < seen && seen <= end, when(seen >= end, RestOfRow)
	})
	s.counts = true
	return s
}

func newest(n int64) stage {
	column, seen := -1, int64(0)
	return test(func(_ *Filter, c *Cell) (bool, Scope) {
		if column != c.Column {
			column, seen = c.Column, 0
		}
		seen++
		return seen <= n, when(seen >= n, RestOfColumn)
	})
}

// A part of a chain that has no use for some cells spares the whole chain them,
// unless an earlier part would have counted or sunk them.
func chain(s stage, parts []stage) stage {
	for _, p := range parts {
		if s.Columns = s.Columns.Intersect(p.Columns); p.counts || p.sinks {
			break
		}
	}
	s.apply = func(f *Filter, cells []Cell) (_ []Cell, spent Scope) {
		counted, sunk := false, false
		for i := 0; i < len(parts) && len(cells) > 0 && !f.failed(); i++ {
			var own Scope
			if cells, own = parts[i].apply(f, cells); !sunk && (own == RestOfRow || !counted) {
				spent = max(spent, own)
			}
			counted, sunk = counted || parts[i].counts, sunk || parts[i].sinks
		}
		return cells, spent
	}
	return s
}

func union(parts []stage) entry.Columns {
	sets := make([]entry.Columns, len(parts))
	for i, p := range parts {
		sets[i] = p.Columns
	}
	return entry.Union(sets...)
}

func interleave(s stage, parts []stage) stage {
	// Keeping more than this between calls would add up, over thousands of stages.
	var few [4]Cell
	s.Columns = union(parts)
	s.apply = func(f *Filter, cells []Cell) ([]Cell, Scope) {
		input, pooled, spent := few[:0:1], few[1:1], RestOfRow
		for i := 0; i < len(parts) && !f.failed(); i++ {
			input = append(input[:0], cells...)
			passed, own := parts[i].apply(f, input)
			pooled, spent = f.pool(pooled, passed), min(spent, own)
		}
		return inOrder(pooled), spent
	}
	return s
}

// choice takes a predicate, and what to apply if it passes any cell and if not.
func choice(s stage, parts []stage) stage {
	s.Columns, s.WholeRow, s.counts = union(parts), true, true
	s.apply = func(f *Filter, cells []Cell) ([]Cell, Scope) {
		if passed, _ := parts[0].apply(f, slices.Clone(cells)); len(passed) > 0 {
			return parts[1].apply(f, cells)
		}
		return parts[2].apply(f, cells)
	}
	return s
}
