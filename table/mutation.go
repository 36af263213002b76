package table

import "encoding/binary"

// A Mutation is one step of an atomic change to a row.
//
// Deletes act by order of arrival, not by timestamp: they remove what is there,
// and a later Set is visible however old its timestamp.
type Mutation struct {
	Kind      MutationKind
	Family    string
	Qualifier string
	Timestamp Timestamp // of a Set or an Add
	Value     []byte
	Times     TimeRange // that a DeleteColumn is limited to

	// Inexact lets its timestamps into a table of [Schema.Milliseconds] though they are
	// not whole ones. Timestamp is then rounded down.
	Inexact bool
}

// A MutationKind says what a Mutation does.
type MutationKind uint8

// The kinds. Their values are stored in files.
const (
	KindDeleteRow MutationKind = iota + 1
	KindDeleteFamily
	KindDeleteColumn
	KindSet
	KindAdd
)

// Set adds a version of a column, at the server's time.
func Set(family, qualifier string, value []byte) Mutation {
	return SetAt(family, qualifier, ServerTime, value)
}

// SetAt adds a version of a column, replacing any with the same timestamp.
func SetAt(family, qualifier string, at Timestamp, value []byte) Mutation {
	return Mutation{Kind: KindSet, Family: family, Qualifier: qualifier, Timestamp: at, Value: value}
}

// Add folds n into one version of a column, by its family's [Aggregate]. A missing
// version becomes n.
func Add(family, qualifier string, at Timestamp, n int64) Mutation {
	return Mutation{Kind: KindAdd, Family: family, Qualifier: qualifier, Timestamp: at, Value: binary.BigEndian.AppendUint64(nil, uint64(n))}
}

// DeleteVersion removes the version of a column that has the given timestamp.
func DeleteVersion(family, qualifier string, at Timestamp) Mutation {
	return Mutation{Kind: KindDeleteColumn, Family: family, Qualifier: qualifier, Times: Instant(at), Inexact: true}
}

// DeleteVersions removes the versions of a column with timestamps in a range.
func DeleteVersions(family, qualifier string, times TimeRange) Mutation {
	return Mutation{Kind: KindDeleteColumn, Family: family, Qualifier: qualifier, Times: times}
}

// DeleteColumn removes every version of a column.
func DeleteColumn(family, qualifier string) Mutation {
	return DeleteVersions(family, qualifier, TimeRange{})
}

// DeleteFamily removes the row's cells in a family.
func DeleteFamily(family string) Mutation { return Mutation{Kind: KindDeleteFamily, Family: family} }

// DeleteRow removes all the row's cells.
func DeleteRow() Mutation { return Mutation{Kind: KindDeleteRow} }

// An Update makes a column's next version out of its newest.
type Update struct {
	Family    string
	Qualifier string
	Appends   bool // Suffix; otherwise it adds Delta
	Suffix    []byte
	Delta     int64
}

// Increment adds to a counter: a column whose newest value is 8 bytes, big-endian.
// A missing one counts as 0, and the sum wraps around on overflow.
func Increment(family, qualifier string, delta int64) Update {
	return Update{Family: family, Qualifier: qualifier, Delta: delta}
}

// Append adds bytes to the end of a value. A missing one counts as empty.
func Append(family, qualifier string, suffix []byte) Update {
	return Update{Family: family, Qualifier: qualifier, Appends: true, Suffix: suffix}
}
