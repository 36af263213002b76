package entry

import (
	"bytes"
	"encoding/binary"

	"github.com/kilnsim/kiln/internal/codec"
)

// A Selection is what to read, and in which order.
type Selection struct {
	Start, End []byte // of the rows. An empty End has no bound
	Reverse    bool   // the order of rows, but not that within a row
	Columns    Columns
}

// A merger walks its sources a row at a time, and within a row yields the entries
// that bear on the selected columns. After an error it yields nothing.
//
// Both lists are kept sorted by insertion. They are short, and the first usually
// stays first, which beats a heap.
type merger struct {
	Selection
	err     error
	row     []byte
	sources []source
	later   []*source // by the row that each has next
	inRow   []*source // that have the present row
	heads   []*source // those of inRow with entries left in it, by key
	target  Key       // of a seek
	single  bool      // one row is selected, so nothing need move past it
}

type source struct {
	Cursor
	key       *Key   // where the cursor is, if that is known
	nextRow   []byte // the least, or in reverse the greatest, that it may still have
	high, low uint64 // the first 16 bytes of that, which settle most comparisons
	left      bool   // the cursor has gone past the present row
}

func (m *merger) start(s *Selection, cursors []Cursor) {
	m.Selection, m.err = *s, nil
	_, m.single = Only(s.Start, s.End)
	m.Reverse = m.Reverse && !m.single
	n := len(cursors)
	if n > cap(m.sources) {
		lists := make([]*source, 3*n)
		m.sources, m.later, m.inRow, m.heads = make([]source, n), lists[:n:n], lists[n:2*n:2*n], lists[2*n:]
	}
	m.sources, m.later, m.inRow, m.heads = m.sources[:n], m.later[:0], m.inRow[:0], m.heads[:0]
	for i, c := range cursors {
		src := &m.sources[i]
		switch *src = (source{Cursor: c}); {
		case m.single:
			src.nextRow = s.Start
			m.later = append(m.later, src)
			continue
		case m.Reverse:
			m.stepBack(src, s.End)
		default:
			m.target = Key{Row: s.Start}
			src.key, m.err = c.Seek(&m.target)
			src.aimAtKey()
		}
		if m.err != nil {
			return
		}
		m.enqueue(src)
	}
}

func (s *source) aimAtKey() {
	if s.nextRow = nil; s.key != nil {
		s.nextRow = s.key.Row
	}
}

func (s *source) abbreviate() {
	row := s.nextRow
	if len(row) < 16 {
		var padded [16]byte
		copy(padded[:], row)
		row = padded[:]
	}
	s.high, s.low = binary.BigEndian.Uint64(row), binary.BigEndian.Uint64(row[8:])
}

func (s *source) before(other *source) bool {
	if s.high != other.high {
		return s.high < other.high
	} else if s.low != other.low {
		return s.low < other.low
	}
	return string(s.nextRow) < string(other.nextRow)
}

func (s *source) beside(other *source) bool {
	return s.low == other.low && s.high == other.high && bytes.Equal(s.nextRow, other.nextRow)
}

func (m *merger) stepBack(s *source, row []byte) {
	s.key = nil
	s.nextRow, m.err = s.RowBefore(row)
}

func (m *merger) enqueue(s *source) {
	if len(s.nextRow) == 0 || m.Reverse && bytes.Compare(s.nextRow, m.Start) < 0 || !m.Reverse && Beyond(s.nextRow, m.End) {
		return
	}
	// The next to be taken is at the end.
	s.abbreviate()
	i := len(m.later)
	m.later = m.later[:i+1]
	later := m.later
	for ; i > 0 && later[i-1].before(s) != m.Reverse; i-- {
		later[i] = later[i-1]
	}
	later[i] = s
}

func (m *merger) nextRow() bool {
	if len(m.inRow) == 1 && !m.single && !m.Reverse && !m.Columns.Limited && m.err == nil {
		// One source had the last row. As a rule it has already come to its next, and has that alone too.
		s, others := m.inRow[0], len(m.later)
		if s.left && s.key != nil && !Beyond(s.key.Row, m.End) && (others == 0 || string(s.key.Row) < string(m.later[others-1].nextRow)) {
			m.row = append(m.row[:0], s.key.Row...)
			m.heads = append(m.heads[:0], s)
			s.left = false
			return true
		}
	}
	for _, s := range m.inRow {
		switch {
		case m.single || m.err != nil:
			continue
		case m.Reverse:
			m.stepBack(s, m.row)
		case s.left:
			s.aimAtKey()
		default:
			s.key, m.err = s.NextRow()
			s.aimAtKey()
		}
		m.enqueue(s)
	}
	m.inRow, m.heads = m.inRow[:0], m.heads[:0]
	if len(m.later) == 0 || m.err != nil {
		return false
	}
	n := len(m.later) - 1
	first := m.later[n]
	for m.inRow = append(m.inRow, first); n > 0 && m.later[n-1].beside(first); n-- {
		m.inRow = append(m.inRow, m.later[n-1])
	}
	m.later, m.row = m.later[:n], append(m.row[:0], first.nextRow...)
	for _, s := range m.inRow {
		if s.left = false; m.enter(s) {
			m.heads = append(m.heads, s)
			for h, i := m.heads, len(m.heads)-1; i > 0 && codec.Compare(h[i-1].key, s.key) >= 0; i-- {
				h[i-1], h[i] = s, h[i-1]
			}
		}
	}
	return m.err == nil
}

// enter moves s to its first selected entry in the row, and reports whether there is one.
func (m *merger) enter(s *source) bool {
	switch {
	case m.err != nil:
		return false
	case s.key != nil && !m.Columns.Limited:
		return true
	case s.key != nil:
	case !m.Columns.Limited:
		m.seek(s, nil, nil)
	case len(m.Columns.Spans) == 0:
		return false
	default:
		m.seekSpan(s, &m.Columns.Spans[0], true)
	}
	return m.settle(s)
}

func (m *merger) seek(s *source, family, qualifier []byte) {
	m.target = Key{Row: m.row, Family: family, Qualifier: qualifier}
	s.key, m.err = s.Seek(&m.target)
}

// seekSpan goes by way of the start of a new family, where its markers are, unless
// it has none. In a wide row that place is in another block than the span.
func (m *merger) seekSpan(s *source, span *Span, newFamily bool) {
	if newFamily && len(span.Start) > 0 && s.MayDelete(m.row, span.Family) {
		m.seek(s, span.Family, nil)
	} else {
		m.seek(s, span.Family, span.Start)
	}
}

// settle moves s on until it is at a selected entry, and reports whether the row has one.
func (m *merger) settle(s *source) bool {
	for m.err == nil {
		k := s.key
		if s.left = k == nil || !bytes.Equal(k.Row, m.row); s.left || !m.Columns.Limited {
			return !s.left
		}
		span := m.Columns.from(k.Family, k.Qualifier)
		if span == nil {
			return false
		}
		sameFamily := bytes.Equal(span.Family, k.Family)
		if sameFamily && (k.Kind == FamilyMarker || bytes.Compare(k.Qualifier, span.Start) >= 0) {
			return true
		}
		m.seekSpan(s, span, !sameFamily)
	}
	return false
}

func (m *merger) sinkFirst() {
	h := m.heads
	for i := 0; i+1 < len(h) && codec.Compare(h[i].key, h[i+1].key) > 0; i++ {
		h[i], h[i+1] = h[i+1], h[i]
	}
}

// moved puts the first head back in its place after a move.
func (m *merger) moved() {
	if m.settle(m.heads[0]) {
		m.sinkFirst()
		return
	}
	h := m.heads
	for i := 1; i < len(h); i++ {
		h[i-1] = h[i]
	}
	m.heads = h[:len(h)-1]
}

// same is bytes.Equal, with no call for the shortest names, or for those that differ at their ends as sorted ones tend to.
func same(a, b []byte) bool {
	n := len(a)
	return n == len(b) && (n == 0 || a[n-1] == b[n-1] && (n == 1 || string(a) == string(b)))
}

// key returns the row's present entry, or nil at its end.
func (m *merger) key() *Key {
	if len(m.heads) == 0 || m.err != nil {
		return nil
	}
	return m.heads[0].key
}

func (m *merger) next() {
	s := m.heads[0]
	if s.key, m.err = s.Next(); len(m.heads) > 1 || m.Columns.Limited || m.err != nil {
		m.moved()
	} else if s.left = s.key == nil || !same(s.key.Row, m.row); s.left {
		m.heads = m.heads[:0]
	}
}

// skipColumn moves past a column, which must be the present entry's or before it.
func (m *merger) skipColumn(family, qualifier []byte) {
	for k := m.key(); k != nil && bytes.Equal(k.Qualifier, qualifier) && bytes.Equal(k.Family, family); k = m.key() {
		m.target = Key{Row: m.row, Family: family, Qualifier: qualifier, Kind: Cell + 1}
		if m.single && m.Columns.Limited && m.isLast(family, qualifier) {
			m.heads = m.heads[:0] // finding the column's end could cost a block
			return
		}
		s := m.heads[0]
		s.key, m.err = s.Seek(&m.target)
		m.moved()
	}
}

func (m *merger) isLast(family, qualifier []byte) bool {
	last := m.Columns.Spans[len(m.Columns.Spans)-1]
	_, one := Only(qualifier, last.End)
	return one && bytes.Equal(last.Family, family)
}
