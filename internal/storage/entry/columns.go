package entry

import (
	"bytes"
	"cmp"
	"slices"
	"sort"
)

// A Span is a family's qualifiers from Start up to End. An empty End has no bound.
type Span struct{ Family, Start, End []byte }

// Only returns the one string that is from start up to end, if there is just one.
func Only(start, end []byte) ([]byte, bool) {
	return start, len(end) == len(start)+1 && end[len(start)] == 0 && bytes.HasPrefix(end, start)
}

// Beyond reports whether key is at or past an end, which if empty has no bound.
func Beyond(key, end []byte) bool { return len(end) > 0 && bytes.Compare(key, end) >= 0 }

// endsBy reports whether all of s is before a column.
func (s Span) endsBy(family, qualifier []byte) bool {
	c := bytes.Compare(s.Family, family)
	return c < 0 || c == 0 && Beyond(qualifier, s.End)
}

// Columns is a set of columns. The zero value is all of them.
type Columns struct {
	Limited bool
	Spans   []Span // in order, disjoint, and none empty
}

// ColumnsIn returns the set of the given spans, which it may reorder.
func ColumnsIn(spans ...Span) Columns {
	slices.SortFunc(spans, func(a, b Span) int { return cmp.Or(bytes.Compare(a.Family, b.Family), bytes.Compare(a.Start, b.Start)) })
	joined := spans[:0]
	for _, s := range spans {
		switch n := len(joined); {
		case Beyond(s.Start, s.End):
		case n == 0 || joined[n-1].endsBy(s.Family, s.Start):
			joined = append(joined, s)
		case endsFirst(joined[n-1], s):
			joined[n-1].End = s.End
		}
	}
	return Columns{Limited: true, Spans: joined}
}

func endsFirst(a, b Span) bool {
	if c := bytes.Compare(a.Family, b.Family); c != 0 {
		return c < 0
	}
	return len(a.End) > 0 && !Beyond(a.End, b.End)
}

// Union returns the columns that are in any of the sets.
func Union(sets ...Columns) Columns {
	var spans []Span
	for _, c := range sets {
		if !c.Limited {
			return c
		}
		spans = append(spans, c.Spans...)
	}
	return ColumnsIn(spans...)
}

// Intersect returns the columns that are in both sets.
func (c Columns) Intersect(other Columns) Columns {
	if !c.Limited {
		return other
	} else if !other.Limited {
		return c
	}
	var common []Span
	for a, b := c.Spans, other.Spans; len(a) > 0 && len(b) > 0; a = a[1:] {
		if endsFirst(b[0], a[0]) {
			a, b = b, a
		}
		if s := a[0]; bytes.Equal(s.Family, b[0].Family) {
			if bytes.Compare(b[0].Start, s.Start) > 0 {
				s.Start = b[0].Start
			}
			common = append(common, s)
		}
	}
	return ColumnsIn(common...)
}

// HasFamily reports whether the set has any column of a family.
func (c Columns) HasFamily(family []byte) bool {
	s := c.from(family, nil)
	return !c.Limited || s != nil && bytes.Equal(s.Family, family)
}

// from returns the span that holds a column, or else the next one, or nil.
func (c Columns) from(family, qualifier []byte) *Span {
	if i := sort.Search(len(c.Spans), func(i int) bool { return !c.Spans[i].endsBy(family, qualifier) }); i < len(c.Spans) {
		return &c.Spans[i]
	}
	return nil
}
