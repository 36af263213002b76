// Package entry defines what memtables and SSTables hold, and how the entries of
// several of them add up to a tablet's contents.
package entry

import (
	"bytes"
	"cmp"

	"github.com/kilnsim/kiln/table"
)

// An Entry is a cell, or a marker that deletes the cells which came before it.
type Entry struct {
	Row, Family, Qualifier []byte
	Kind                   table.MutationKind
	Timestamp              int64
	Sequence               uint64 // order of arrival at the tablet, from 1
	Value                  []byte
}

// Compare orders entries by column, then markers first, then newest first. A
// marker leaves empty what is narrower than its scope, so it precedes all it covers.
func Compare(a, b *Entry) int {
	if c := bytes.Compare(a.Row, b.Row); c != 0 {
		return c
	}
	if c := bytes.Compare(a.Family, b.Family); c != 0 {
		return c
	}
	if c := bytes.Compare(a.Qualifier, b.Qualifier); c != 0 {
		return c
	}
	return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(b.Timestamp, a.Timestamp), cmp.Compare(b.Sequence, a.Sequence))
}

// Bounds are the rows from Start up to End. An empty End has no bound.
type Bounds struct{ Start, End []byte }

// Beyond reports whether row is at or past the end.
func (b Bounds) Beyond(row []byte) bool { return len(b.End) > 0 && bytes.Compare(row, b.End) >= 0 }

// An Iterator yields entries in order.
type Iterator interface {
	// Next returns the next entry, or nil at the end. The entry and its key are
	// valid until the next call; its value is valid for good.
	Next() (*Entry, error)
}
