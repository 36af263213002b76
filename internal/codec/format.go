package codec

import (
	"fmt"
	"slices"

	"github.com/kilnsim/kiln/internal/codec/internal/keys"
	"github.com/kilnsim/kiln/table"
)

// A Format says how blocks are encoded. Every field must be filled in.
//
// It is stored as a byte for each field, none of them zero:
//
//	encoding     1 prefix, 2 diff, 3 indexed-delta, 4 trie
//	long match   1 none, 2 classic, 3 direct
//	compression  1 none, 2 s2, 3 zstd, 4 lzw, 5 minlz
type Format struct {
	Encoding    table.Encoding
	LongMatch   table.LongMatch
	Compression table.Compression
}

// FormatSize is the size of a stored [Format].
const FormatSize = 3

// These lists give the stored numbers, so they may grow only at their ends. Those of
// package table are for people to read, and free to change their order.

func encodings() []table.Encoding {
	return []table.Encoding{table.Prefix, table.Diff, table.IndexedDelta, table.Trie}
}

func longMatches() []table.LongMatch {
	return []table.LongMatch{table.NoLongMatch, table.Classic, table.Direct}
}

func compressions() []table.Compression {
	return []table.Compression{table.Uncompressed, table.S2, table.Zstd, table.LZW, table.MinLZ}
}

// numberOf returns zero for a name that is not in the list.
func numberOf[T ~string](list []T, name T) byte { return byte(slices.Index(list, name) + 1) }

// nameOf returns "" for a number that is not in the list.
func nameOf[T ~string](list []T, number byte) T {
	if number == 0 || int(number) > len(list) {
		return ""
	}
	return list[number-1]
}

func (f Format) numbers() ([FormatSize]byte, error) {
	n := [...]byte{
		numberOf(encodings(), f.Encoding), numberOf(longMatches(), f.LongMatch), numberOf(compressions(), f.Compression),
	}
	if slices.Contains(n[:], 0) {
		return n, fmt.Errorf("unknown block format %q", f)
	}
	return n, nil
}

// keyEncoding also checks the rest of f.
func (f Format) keyEncoding() (keys.Encoding, error) {
	n, err := f.numbers()
	return keys.Encoding(n[0]), err
}

// AppendBinary appends the [FormatSize] bytes that stand for f.
func (f Format) AppendBinary(b []byte) ([]byte, error) {
	n, err := f.numbers()
	if err != nil {
		return b, err
	}
	return append(b, n[:]...), nil
}

// UnmarshalBinary undoes [Format.AppendBinary].
func (f *Format) UnmarshalBinary(b []byte) error {
	if len(b) != FormatSize {
		return fmt.Errorf("a block format of %d bytes, not %d", len(b), FormatSize)
	}
	got := Format{nameOf(encodings(), b[0]), nameOf(longMatches(), b[1]), nameOf(compressions(), b[2])}
	if _, err := got.numbers(); err != nil {
		return fmt.Errorf("unknown block format %d", b)
	}
	*f = got
	return nil
}
