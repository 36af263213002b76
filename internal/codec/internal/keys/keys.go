// Package keys encodes the sorted keys of a block, in one of four ways. It knows
// nothing of values, which are stored apart and found by a key's ordinal.
//
// In the drawings of the formats, a number in brackets is a width in bytes, and
// such an integer is little-endian. Other integers are unsigned varints, or
// zigzag varints where they are marked ±. Offsets take at most four bytes, so a
// block must be smaller than 4 GiB.
//
// Finding damage is the job of the checksum around a block. Given arbitrary bytes,
// a decoder may yield arbitrary keys, in any order. But it does not panic, every
// move ends, a walk in one direction visits each ordinal at most once, and memory
// stays in proportion to the input.
package keys

import (
	"errors"
	"fmt"
)

// An Encoding is a layout of keys. Its number is stored in files.
type Encoding uint8

// The encodings.
const (
	Prefix       Encoding = 1 // a key shares bytes with the one before
	Diff         Encoding = 2 // and omits the fields that repeat
	IndexedDelta Encoding = 3 // and a table of restarts allows binary search
	Trie         Encoding = 4 // tries of names, and cells of one width
)

// ErrMalformed is what Open and Cursor.Err return for bytes that no Writer made.
// The caller must treat the whole block as corrupt.
var ErrMalformed = errors.New("the keys of a block do not decode")

// A Writer encodes one block after another.
type Writer interface {
	// Add copies k, which must be greater than the key before it.
	Add(k *Key)
	// Size is the number of bytes that Finish would append. It takes constant time,
	// so for the trie it is an estimate, good to about 15% or a byte for each key.
	Size() int
	// Finish appends the keys, of which there must be at least one, to dst, and
	// empties the Writer.
	Finish(dst []byte) []byte
}

// A Block is encoded keys. It is immutable, and safe for concurrent use.
type Block interface {
	// Len is the number of keys: at least 1, and at most the size in bytes.
	Len() int
	// Cursor returns a cursor that is at no key.
	Cursor() Cursor
	// Reuse is Cursor, but takes the memory of an old one, of any block, if that suits.
	Reuse(old Cursor) Cursor
}

// A Cursor moves among the keys of a block. Each move reports whether the cursor
// is now at a key. While it is at none, Next, Prev and NextRow do nothing.
type Cursor interface {
	First() bool
	Last() bool
	Next() bool
	Prev() bool
	// Seek moves to the first key that is at least k.
	Seek(k *Key) bool
	// SeekBefore moves to the last key that is less than k.
	SeekBefore(k *Key) bool
	// NextRow moves to the first key of the next row.
	NextRow() bool
	// Key is always the same pointer, to a key that each move overwrites. The caller
	// must not change it, append to its slices, or give any part of it to this cursor's
	// Seek or SeekBefore.
	Key() *Key
	// Index is the ordinal of the key in the block.
	Index() int
	// Err is ErrMalformed once a move has failed to decode. All moves then fail.
	Err() error
}

// NewWriter returns an empty Writer.
func NewWriter(e Encoding) (Writer, error) {
	switch e {
	case Prefix, Diff, IndexedDelta:
		return &deltaWriter{encoding: e}, nil
	case Trie:
		return &trieWriter{}, nil
	default:
		return nil, errUnknown(e)
	}
}

// Open reads the header of data, which the Block goes on using.
func Open(e Encoding, data []byte) (Block, error) {
	switch e {
	case Prefix, Diff, IndexedDelta:
		return openDelta(e, data)
	case Trie:
		return openTrie(data)
	default:
		return nil, errUnknown(e)
	}
}

func errUnknown(e Encoding) error { return fmt.Errorf("unknown key encoding %d", e) }
