// Package table is Kiln's data model: a sorted map from (row, family:qualifier,
// timestamp) to bytes. Row keys and qualifiers are arbitrary bytes held in
// strings, and sort bytewise.
package table

import "time"

// Limits on what a table takes.
const (
	MaxRowKeySize    = 64 << 10
	MaxQualifierSize = 16 << 10
	MaxMutations     = 100_000  // in one change of a row
	MaxWriteSize     = 32 << 20 // of one change of a row, in bytes
	MaxNameSize      = 64       // of a table or a family
)

// A Timestamp is a cell's version: microseconds since 1970, never negative.
type Timestamp int64

// ServerTime asks the server for a timestamp. Those that it gives to one row
// always increase, whatever the servers' clocks do.
const ServerTime Timestamp = -1

// Time returns t as a time.
func (t Timestamp) Time() time.Time { return time.UnixMicro(int64(t)) }

// A Cell is one version of one column.
type Cell struct {
	Family    string
	Qualifier string
	Timestamp Timestamp
	Value     []byte
}

// A Row is cells in order of family, then qualifier, then newest first. A row
// with no cells does not exist.
type Row struct {
	Key   string
	Cells []Cell
}

// Latest returns the newest value of a column.
func (r Row) Latest(family, qualifier string) (value []byte, ok bool) {
	for _, c := range r.Cells {
		if c.Family == family && c.Qualifier == qualifier {
			return c.Value, true
		}
	}
	return nil, false
}

// A Range is the row keys from Start up to, but not including, End. An empty End
// has no bound, so the zero Range is every row.
type Range struct{ Start, End string }

// SingleRow returns the range that holds only key.
func SingleRow(key string) Range { return Range{key, key + "\x00"} }

// Contains reports whether key is in r.
func (r Range) Contains(key string) bool { return key >= r.Start && (r.End == "" || key < r.End) }
