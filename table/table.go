// Package table is Kiln's data model: a sorted map from (row, family:qualifier,
// timestamp) to bytes. Row keys and qualifiers are arbitrary bytes held in
// strings, and sort bytewise.
package table

import (
	"math"
	"time"
)

// Limits on what a table takes. Those on families, groups and files keep the list of a
// tablet's files within one write to METADATA.
const (
	MaxRowKeySize    = 64 << 10
	MaxQualifierSize = 16 << 10
	MaxMutations     = 100_000 // in one change of a row
	MaxValueSize     = 100 << 20
	MaxWriteSize     = 260 << 20 // of a Filter or one change of a row: any request of the Cloud Bigtable API fits
	MaxRowSize       = 256 << 20 // of a row as one read returns it
	MaxNameSize      = 64        // of a table, a family or a group
	MaxUserSize      = 255       // of a user's name
	MaxFamilies      = 1000      // of a table
	MaxBlockSize     = 16 << 20  // the largest Group.BlockSize
	MaxGroups        = 100       // of a table
	MaxFiles         = 32        // the largest Group.MaxFiles
	MaxFilterParts   = 20_000    // in a Filter, itself included
	MaxDepth         = 20        // of a Filter or a Retention
)

// A Timestamp is a cell's version: microseconds since 1970, never negative.
type Timestamp int64

// ServerTime asks the server for a timestamp. Those that it gives to one row
// always increase, whatever the servers' clocks do. In a table of [Schema.Milliseconds]
// they are then rounded down, so that one may equal the last, and replace its cell.
const ServerTime Timestamp = -1

// Time returns t as a time.
func (t Timestamp) Time() time.Time { return time.UnixMicro(int64(t)) }

// A TimeRange is the timestamps from Start up to, but not including, End. An End
// of 0 has no bound, so the zero TimeRange is all time.
type TimeRange struct{ Start, End Timestamp }

// Instant returns the range that holds only t.
func Instant(t Timestamp) TimeRange {
	if t == math.MaxInt64 {
		return TimeRange{Start: t}
	}
	return TimeRange{t, t + 1}
}

// Contains reports whether t is in r.
func (r TimeRange) Contains(t Timestamp) bool { return t >= r.Start && (r.End == 0 || t < r.End) }

// A Cell is one version of one column.
type Cell struct {
	Family    string
	Qualifier string
	Timestamp Timestamp
	Value     []byte
	Label     string // given by a [Label] filter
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

// A Range is the row keys, qualifiers or values from Start up to, but not
// including, End. An empty End has no bound, so the zero Range is all of them.
// The string that comes next after s is s+"\x00".
type Range struct{ Start, End string }

// Only returns the range that holds only key.
func Only(key string) Range { return Range{key, key + "\x00"} }

// WithPrefix returns the range of the keys that begin with prefix.
func WithPrefix(prefix string) Range {
	end := []byte(prefix)
	for len(end) > 0 && end[len(end)-1] == 0xff {
		end = end[:len(end)-1]
	}
	if len(end) > 0 {
		end[len(end)-1]++
	}
	return Range{prefix, string(end)}
}

// Contains reports whether key is in r.
func (r Range) Contains(key string) bool { return key >= r.Start && (r.End == "" || key < r.End) }

// Overlap returns the keys that are in both ranges, and whether there are any.
func (r Range) Overlap(other Range) (Range, bool) {
	if r.Start = max(r.Start, other.Start); r.End == "" || other.End != "" && other.End < r.End {
		r.End = other.End
	}
	return r, r.Contains(r.Start)
}
