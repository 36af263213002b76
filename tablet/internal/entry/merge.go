package entry

import (
	"bytes"
	"slices"

	"github.com/kilnsim/kiln/table"
)

// Merge returns the entries of all the sources in one order.
func Merge(sources ...Iterator) Iterator {
	if len(sources) == 1 {
		return sources[0]
	}
	return &merger{unread: sources}
}

// A merger keeps its sources sorted by their heads. There are few, and the first
// usually stays first, which beats a heap.
type merger struct {
	unread []Iterator
	heads  []head
}

type head struct {
	entry  *Entry
	source Iterator
}

func (m *merger) Next() (*Entry, error) {
	if len(m.heads) > 0 {
		if err := m.advanceFirst(); err != nil {
			return nil, err
		}
	}
	for ; len(m.unread) > 0; m.unread = m.unread[1:] {
		m.heads = slices.Insert(m.heads, 0, head{source: m.unread[0]})
		if err := m.advanceFirst(); err != nil {
			return nil, err
		}
	}
	if len(m.heads) == 0 {
		return nil, nil
	}
	return m.heads[0].entry, nil
}

func (m *merger) advanceFirst() (err error) {
	h := m.heads
	if h[0].entry, err = h[0].source.Next(); err != nil || h[0].entry == nil {
		m.heads = h[1:]
		return err
	}
	for i := 0; i+1 < len(h) && Compare(h[i].entry, h[i+1].entry) > 0; i++ {
		h[i], h[i+1] = h[i+1], h[i]
	}
	return nil
}

// Live returns the cells of source that are neither deleted nor overwritten.
// Source must reach back to the tablet's first write.
func Live(source Iterator) Iterator { return &resolver{source: source} }

// Reduced is [Live] for a source that lacks older writes. It keeps the markers,
// which may still have those to delete.
func Reduced(source Iterator) Iterator { return &resolver{source: source, keepMarkers: true} }

type resolver struct {
	source      Iterator
	keepMarkers bool

	at Entry // the column being read, in buffers of its own

	// Cells that arrived before these sequence numbers are deleted. Each includes
	// the one above it.
	rowDeleted, familyDeleted, columnDeleted uint64

	lastTimestamp int64 // of the column's last live cell, or -1
}

func (r *resolver) Next() (*Entry, error) {
	for {
		e, err := r.source.Next()
		if e == nil || err != nil {
			return nil, err
		}
		r.enter(e)
		if e.Sequence < r.columnDeleted {
			continue
		}
		switch e.Kind {
		case table.KindSet:
			if e.Timestamp == r.lastTimestamp {
				continue
			}
			r.lastTimestamp = e.Timestamp
			return e, nil
		case table.KindDeleteRow:
			r.rowDeleted, r.familyDeleted, r.columnDeleted = e.Sequence, e.Sequence, e.Sequence
		case table.KindDeleteFamily:
			r.familyDeleted, r.columnDeleted = e.Sequence, e.Sequence
		case table.KindDeleteColumn:
			r.columnDeleted = e.Sequence
		}
		if r.keepMarkers {
			return e, nil
		}
	}
}

// enter forgets the markers whose scope e has left.
func (r *resolver) enter(e *Entry) {
	switch {
	case !bytes.Equal(e.Row, r.at.Row):
		r.at.Row, r.rowDeleted = append(r.at.Row[:0], e.Row...), 0
		fallthrough
	case !bytes.Equal(e.Family, r.at.Family):
		r.at.Family, r.familyDeleted = append(r.at.Family[:0], e.Family...), r.rowDeleted
		fallthrough
	case !bytes.Equal(e.Qualifier, r.at.Qualifier):
		r.at.Qualifier, r.columnDeleted = append(r.at.Qualifier[:0], e.Qualifier...), r.familyDeleted
		r.lastTimestamp = -1
	}
}
