package table

// A Filter takes the cells of a row and gives those that a read returns. It runs
// on the server. Make one with the functions below; the zero Filter passes all.
//
// A pattern is in RE2 syntax and must match the whole of its subject. Both are
// taken as bytes, not as UTF-8: "." is any byte but a newline, and `\C` is any byte.
type Filter struct {
	Kind     FilterKind
	Filters  []Filter
	Text     string // a pattern, family, mask or label
	Range    Range
	Times    TimeRange
	Count    int
	Fraction float64
}

// A FilterKind says which function made a Filter.
type FilterKind uint8

// The kinds.
const (
	KindPassAll FilterKind = iota
	KindBlockAll
	KindChain
	KindInterleave
	KindIf
	KindSink
	KindRowKeyMatches
	KindSample
	KindFamilyMatches
	KindQualifierMatches
	KindColumns
	KindDuring
	KindValueMatches
	KindValueIn
	KindValueHasBits
	KindSkipCells
	KindFirstCells
	KindNewest
	KindStripValues
	KindLabel
)

// PassAll passes every cell.
func PassAll() Filter { return Filter{} }

// BlockAll passes no cell.
func BlockAll() Filter { return Filter{Kind: KindBlockAll} }

// Chain gives each filter what the one before it passed.
func Chain(filters ...Filter) Filter { return Filter{Kind: KindChain, Filters: filters} }

// Interleave gives each filter the whole input, and passes all that they pass, in
// the row's order. A cell that several pass comes once from each.
func Interleave(filters ...Filter) Filter { return Filter{Kind: KindInterleave, Filters: filters} }

// If is then for a row of which predicate passes any cell, and otherwise for the rest.
func If(predicate, then, otherwise Filter) Filter {
	return Filter{Kind: KindIf, Filters: []Filter{predicate, then, otherwise}}
}

// Sink sends its cells straight to the result, past the filters around it. It
// cannot be inside an [If].
func Sink() Filter { return Filter{Kind: KindSink} }

// RowKeyMatches passes the rows whose keys match.
func RowKeyMatches(pattern string) Filter { return Filter{Kind: KindRowKeyMatches, Text: pattern} }

// Sample passes each row with the given probability.
func Sample(probability float64) Filter { return Filter{Kind: KindSample, Fraction: probability} }

// FamilyMatches passes the families whose names match.
func FamilyMatches(pattern string) Filter { return Filter{Kind: KindFamilyMatches, Text: pattern} }

// QualifierMatches passes the columns whose qualifiers match.
func QualifierMatches(pattern string) Filter {
	return Filter{Kind: KindQualifierMatches, Text: pattern}
}

// Columns passes a family's columns in a range of qualifiers. The family must exist.
func Columns(family string, qualifiers Range) Filter {
	return Filter{Kind: KindColumns, Text: family, Range: qualifiers}
}

// Column passes one column.
func Column(family, qualifier string) Filter { return Columns(family, Only(qualifier)) }

// During passes the cells with timestamps in a range.
func During(times TimeRange) Filter { return Filter{Kind: KindDuring, Times: times} }

// ValueMatches passes the cells whose values match.
func ValueMatches(pattern string) Filter { return Filter{Kind: KindValueMatches, Text: pattern} }

// ValueIn passes the cells with values in a range.
func ValueIn(values Range) Filter { return Filter{Kind: KindValueIn, Range: values} }

// ValueHasBits passes the cells whose values are as long as mask, and have all its bits set.
func ValueHasBits(mask []byte) Filter { return Filter{Kind: KindValueHasBits, Text: string(mask)} }

// SkipCells passes all but the first n cells of a row.
func SkipCells(n int) Filter { return Filter{Kind: KindSkipCells, Count: n} }

// FirstCells passes the first n cells of a row.
func FirstCells(n int) Filter { return Filter{Kind: KindFirstCells, Count: n} }

// Newest passes the first n cells of each column.
func Newest(n int) Filter { return Filter{Kind: KindNewest, Count: n} }

// StripValues passes every cell, with an empty value.
func StripValues() Filter { return Filter{Kind: KindStripValues} }

// Label passes every cell, with [Cell.Label] set. A label is 1 to 15 lower-case
// letters, digits or "-", and only one part of a [Chain] may have any.
func Label(label string) Filter { return Filter{Kind: KindLabel, Text: label} }

// Equals passes a column's newest cell, if it has the given value.
func Equals(family, qualifier string, value []byte) Filter {
	return Chain(Column(family, qualifier), Newest(1), ValueIn(Only(string(value))))
}
