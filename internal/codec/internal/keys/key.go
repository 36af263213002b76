package keys

import (
	"bytes"
	"cmp"
)

// A Key places an entry in a tablet.
type Key struct {
	Row, Family, Qualifier []byte
	Kind                   uint8
	Timestamp              int64
	Sequence               uint64
}

// Compare orders keys by row, family, qualifier and kind, ascending, and then by
// timestamp and sequence, descending.
func Compare(a, b *Key) int {
	if c := bytes.Compare(a.Row, b.Row); c != 0 {
		return c
	}
	return compareInRow(a, b)
}

func compareInRow(a, b *Key) int {
	if c := bytes.Compare(a.Family, b.Family); c != 0 {
		return c
	}
	if c := bytes.Compare(a.Qualifier, b.Qualifier); c != 0 {
		return c
	}
	if a.Kind != b.Kind {
		return cmp.Compare(a.Kind, b.Kind)
	}
	if a.Timestamp != b.Timestamp {
		return cmp.Compare(b.Timestamp, a.Timestamp)
	}
	return cmp.Compare(b.Sequence, a.Sequence)
}
