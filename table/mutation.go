package table

// A Mutation is one step of an atomic change to a row.
//
// Deletes act by order of arrival, not by timestamp: they remove what is there,
// and a later Set is visible however old its timestamp.
type Mutation struct {
	Kind      MutationKind
	Family    string
	Qualifier string
	Timestamp Timestamp
	Value     []byte
}

// A MutationKind says what a Mutation does.
type MutationKind uint8

// The kinds. Their values are stored in files.
const (
	KindDeleteRow MutationKind = iota + 1
	KindDeleteFamily
	KindDeleteColumn
	KindSet
)

// Set adds a version of a column, at the server's time.
func Set(family, qualifier string, value []byte) Mutation {
	return SetAt(family, qualifier, ServerTime, value)
}

// SetAt adds a version of a column, replacing any with the same timestamp.
func SetAt(family, qualifier string, at Timestamp, value []byte) Mutation {
	return Mutation{Kind: KindSet, Family: family, Qualifier: qualifier, Timestamp: at, Value: value}
}

// DeleteColumn removes every version of a column.
func DeleteColumn(family, qualifier string) Mutation {
	return Mutation{Kind: KindDeleteColumn, Family: family, Qualifier: qualifier}
}

// DeleteFamily removes the row's cells in a family.
func DeleteFamily(family string) Mutation { return Mutation{Kind: KindDeleteFamily, Family: family} }

// DeleteRow removes all the row's cells.
func DeleteRow() Mutation { return Mutation{Kind: KindDeleteRow} }

// A Condition is a test of one column's newest value.
type Condition struct {
	Family    string
	Qualifier string
	Value     []byte
	Absent    bool // the column must have no cell, and Value is ignored
}

// Equals holds if the column's newest value is value.
func Equals(family, qualifier string, value []byte) Condition {
	return Condition{Family: family, Qualifier: qualifier, Value: value}
}

// Absent holds if the column has no cell.
func Absent(family, qualifier string) Condition {
	return Condition{Family: family, Qualifier: qualifier, Absent: true}
}
