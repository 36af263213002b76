package client

import (
	"cmp"
	"slices"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/table"
)

// One request carries ranges up to this many bytes.
const rangesSize = 64 << 10

// A rowSet is what a scan has left to read.
type rowSet struct {
	ranges  []table.Range // in the scan's order, disjoint, and none empty
	reverse bool
}

func newRowSet(ranges []table.Range, reverse bool) (rowSet, error) {
	sorted := slices.Clone(ranges)
	slices.SortFunc(sorted, func(a, b table.Range) int { return cmp.Compare(a.Start, b.Start) })
	joined := sorted[:0]
	for _, r := range sorted {
		switch n := len(joined); {
		case r.End != "" && r.End <= r.Start:
			if err := wire.ValidateRange(wire.ExportRange(r)); err != nil {
				return rowSet{}, err
			}
		case n == 0 || !joined[n-1].Contains(r.Start):
			joined = append(joined, r)
		case endsFirst(joined[n-1], r):
			joined[n-1].End = r.End
		}
	}
	if reverse {
		slices.Reverse(joined)
	}
	return rowSet{joined, reverse}, nil
}

func endsFirst(a, b table.Range) bool { return a.End != "" && (b.End == "" || a.End < b.End) }

// next returns where the scan goes on. The set must not be empty.
func (s *rowSet) next() place {
	if s.reverse {
		return place{row: s.ranges[0].End, before: true}
	}
	return place{row: s.ranges[0].Start}
}

// within returns the first of the ranges that a tablet has, ascending, and the
// stretch of rows that they span.
func (s *rowSet) within(tablet table.Range) (ranges []*pb.Range, span table.Range) {
	size := 0
	for _, r := range s.ranges {
		r, ok := r.Overlap(tablet)
		if !ok || size >= rangesSize {
			break
		}
		if len(ranges) == 0 || s.reverse {
			span.Start = r.Start
		}
		if len(ranges) == 0 || !s.reverse {
			span.End = r.End
		}
		ranges = append(ranges, wire.ExportRange(r))
		size += 8 + len(r.Start) + len(r.End)
	}
	if s.reverse {
		slices.Reverse(ranges)
	}
	return ranges, span
}

// pass drops the given rows, and all that come before them in the scan.
func (s *rowSet) pass(rows table.Range) {
	rest, bounded := table.Range{Start: rows.End}, rows.End != ""
	if s.reverse {
		rest, bounded = table.Range{End: rows.Start}, rows.Start != ""
	}
	for ; bounded && len(s.ranges) > 0; s.ranges = s.ranges[1:] {
		if r, ok := s.ranges[0].Overlap(rest); ok {
			s.ranges[0] = r
			return
		}
	}
	s.ranges = nil
}
