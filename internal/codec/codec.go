// Package codec encodes blocks of table data, and Bloom filters. It does no I/O.
//
// A block is made in three stages. The values of each family go into a miniblock,
// where long repeats may become copies. The keys are encoded apart, and linked to
// their values by their order. A last pass then compresses the whole.
//
// Decoders return an error for bytes that make no sense, but a block has no checksum:
// damage that leaves it well formed is for the caller to detect.
package codec

import (
	"github.com/kilnsim/kiln/internal/codec/internal/keys"
	"github.com/kilnsim/kiln/table"
)

// MaxBlockSize is the largest block, both before its last pass and once opened.
const MaxBlockSize = 128 << 20

// maxValueSize leaves room for whatever a caller wraps around the largest value.
const maxValueSize = table.MaxValueSize + 1<<20

// A Key places an entry in a tablet.
type Key = keys.Key

// Compare orders keys by row, family, qualifier and kind, ascending, and then by
// timestamp and sequence, descending.
func Compare(a, b *Key) int { return keys.Compare(a, b) }
