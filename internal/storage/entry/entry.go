// Package entry defines what memtables and SSTables hold, and how the entries of
// several of them add up to a tablet's contents.
//
// An entry is a cell, or a marker that deletes the cells which arrived before it.
// Each has a sequence number, its order of arrival at the tablet, so any set of
// sources can be merged in any order. No entry bears on another family than its
// own: a row is deleted by a marker in each.
package entry

import (
	"bytes"
	"encoding/binary"

	"github.com/kilnsim/kiln/internal/codec"
	"github.com/kilnsim/kiln/table"
)

// A Key places an entry. See [codec.Compare] for their order.
type Key = codec.Key

// The kinds of entry, which are stored in files. Markers sort before all that they cover.
const (
	// FamilyMarker has an empty qualifier and a timestamp of 0.
	FamilyMarker = 1

	// ColumnMarker deletes a range of timestamps, from its own. Its value is the
	// range's end as an unsigned varint, or empty for none.
	ColumnMarker = 2

	Cell = 3
)

// MarkerValue returns the value of the [ColumnMarker] for a range.
func MarkerValue(times table.TimeRange) []byte {
	if times.End == 0 {
		return nil
	}
	return binary.AppendUvarint(nil, uint64(times.End))
}

// MarkerTimes returns the range of the [ColumnMarker] with that timestamp and value.
func MarkerTimes(start int64, value []byte) table.TimeRange {
	end, _ := binary.Uvarint(value)
	return table.TimeRange{Start: table.Timestamp(start), End: table.Timestamp(end)}
}

// AsMutation returns the change that made an entry: a set for a cell, and a delete for a marker. It copies value.
func AsMutation(k *Key, value []byte) table.Mutation {
	switch family, qualifier := string(k.Family), string(k.Qualifier); k.Kind {
	case FamilyMarker:
		return table.DeleteFamily(family)
	case ColumnMarker:
		return table.DeleteVersions(family, qualifier, MarkerTimes(k.Timestamp, value))
	default:
		return table.SetAt(family, qualifier, table.Timestamp(k.Timestamp), bytes.Clone(value))
	}
}

// A Cursor moves among the entries of one source. Each move returns the key that it
// came to, which is valid until the next move, or nil past the end. Next, NextRow
// and Value need the cursor to be at a key.
type Cursor interface {
	// Seek moves to the first entry that is not before k.
	Seek(k *Key) (*Key, error)
	Next() (*Key, error)
	NextRow() (*Key, error)

	// Value is valid until the next move.
	Value() ([]byte, error)

	// RowBefore returns the last row before the given one, or nil. An empty row
	// stands for the end. Only Seek or RowBefore may follow.
	RowBefore(row []byte) ([]byte, error)

	// MayDelete reports false if there is certainly no such [FamilyMarker].
	MayDelete(row, family []byte) bool
}
