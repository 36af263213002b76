package engine

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"unsafe"

	"github.com/kilnsim/kiln/internal/storage/entry"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/table"
	"github.com/kilnsim/kiln/tablet/internal/filter"
)

// A sieve puts rows through a filter.
type sieve struct {
	*filter.Filter
	column int
	cells  []filter.Cell

	rowsSeen, cellsSeen int64 // given to the filter
	rowCounted          bool  // a reader stops at rows that prove to have no cells
}

// sift calls emit with each cell of r's present row that passes. A cell is valid
// only during the call.
func (s *sieve) sift(ctx context.Context, r *entry.Reader, emit func(*filter.Cell) error) error {
	s.BeginRow(r.Row())
	s.rowCounted = false
	if s.WholeRow {
		return s.siftWhole(ctx, r, emit)
	}
	for k := r.Next(); k != nil; k = r.Next() {
		s.cells = append(s.cells[:0], s.cell(r, k))
		passed, spent, err := s.Apply(ctx, s.cells)
		if err := cmp.Or(r.Err(), err); err != nil {
			return err
		}
		for i := range passed {
			c := &passed[i]
			if !s.Values && !c.Stripped {
				if c.Value = r.Value(); r.Err() != nil {
					return r.Err()
				}
			}
			if err := emit(c); err != nil {
				return err
			}
		}
		if spent == filter.RestOfRow {
			break
		} else if spent == filter.RestOfColumn {
			r.SkipColumn()
		}
	}
	return r.Err()
}

func (s *sieve) cell(r *entry.Reader, k *entry.Key) filter.Cell {
	if r.Version() == 0 {
		s.column++
	}
	if s.cellsSeen++; !s.rowCounted {
		s.rowsSeen, s.rowCounted = s.rowsSeen+1, true
	}
	c := filter.Cell{Family: k.Family, Qualifier: k.Qualifier, Timestamp: k.Timestamp, Column: s.column}
	if s.Values || s.WholeRow {
		c.Value = r.Value()
	}
	return c
}

func (s *sieve) siftWhole(ctx context.Context, r *entry.Reader, emit func(*filter.Cell) error) error {
	s.cells = s.cells[:0]
	size := 0
	for k := r.Next(); k != nil; k = r.Next() {
		c := s.cell(r, k)
		if size += int(unsafe.Sizeof(c)) + len(c.Family) + len(c.Qualifier) + len(c.Value); size > table.MaxRowSize {
			return fmt.Errorf("%w: an If needs over %d bytes of row %.80q; chain it after a filter of columns", wire.ErrPrecondition, table.MaxRowSize, r.Row())
		}
		c.Family, c.Qualifier, c.Value = bytes.Clone(c.Family), bytes.Clone(c.Qualifier), bytes.Clone(c.Value)
		s.cells = append(s.cells, c)
	}
	passed, _, err := s.Apply(ctx, s.cells)
	err = cmp.Or(r.Err(), err)
	for i := 0; err == nil && i < len(passed); i++ {
		err = emit(&passed[i])
	}
	return err
}
