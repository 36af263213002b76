package sstable

import (
	"errors"
	"math/bits"
	"slices"

	"github.com/kilnsim/kiln/internal/codec"
	"github.com/kilnsim/kiln/internal/storage/entry"
)

// The byte before a Bloom filter.
const (
	bloomRows    = 1
	bloomColumns = 2
)

// A filter of rows holds the hash of each row. One of columns also holds a hash for
// each column of a row that has an entry, and for each family that has a marker.

func familyHash(row uint64, family []byte) uint64 { return combine(row, family) }

func columnHash(row uint64, family, qualifier []byte) uint64 {
	return combine(familyHash(row, family), qualifier)
}

func combine(hash uint64, next []byte) uint64 {
	return (bits.RotateLeft64(hash, 29) ^ codec.BloomHash(next)) * 0x9e3779b97f4a7c15
}

type bloom struct {
	kind byte // 0 for no filter
	bits codec.Bloom
}

func parseBloom(contents []byte) (b bloom, err error) {
	if len(contents) == 0 {
		return b, nil
	}
	if b.kind = contents[0]; b.kind != bloomRows && b.kind != bloomColumns {
		return b, errors.New("the Bloom filter is of no known kind")
	}
	b.bits, err = codec.OpenBloom(contents[1:])
	return b, err
}

// admits reports false if no entry bears on those columns of the row.
func (b bloom) admits(row []byte, columns entry.Columns) bool {
	if b.kind == 0 {
		return true
	}
	hash := codec.BloomHash(row)
	if !b.bits.MayContain(hash) {
		return false
	}
	return b.kind == bloomRows || !columns.Limited || slices.ContainsFunc(columns.Spans, func(s entry.Span) bool {
		qualifier, one := entry.Only(s.Start, s.End)
		return !one || b.bits.MayContain(columnHash(hash, s.Family, qualifier)) || b.bits.MayContain(familyHash(hash, s.Family))
	})
}

func (b bloom) admitsMarker(row, family []byte) bool {
	return b.kind != bloomColumns || b.bits.MayContain(familyHash(codec.BloomHash(row), family))
}
