package table

import (
	"cmp"
	"fmt"
	"slices"
)

// DefaultGroup names the locality group of the families that name none. It exists
// whether or not a schema lists it.
const DefaultGroup = "default"

// A Group is a locality group: families that are stored together, in files apart
// from the others. A zero field takes its default.
type Group struct {
	Name string

	// BlockSize is the size of a block in the cache, in bytes. It and MaxFiles
	// default to the tablet server's settings.
	BlockSize int

	// MaxFiles is how many files a tablet keeps for the group before it merges some.
	MaxFiles int

	Encoding    Encoding
	LongMatch   LongMatch
	Compression Compression
	Bloom       Bloom

	// InMemory keeps each block in memory once it has been read, outside the cache.
	InMemory bool
}

// An Encoding is how the keys of a block are stored.
type Encoding string

// The encodings.
const (
	Prefix       Encoding = "prefix"        // a key omits the bytes that it shares with the one before
	Diff         Encoding = "diff"          // and the fields that repeat, with numbers as differences
	IndexedDelta Encoding = "indexed-delta" // Diff, with restart points for a binary search
	Trie         Encoding = "trie"          // rows and qualifiers in tries, with cells of fixed width
)

// Encodings lists every encoding.
func Encodings() []Encoding { return []Encoding{Prefix, Diff, IndexedDelta, Trie} }

// A LongMatch is a Bentley-McIlroy pass over the values of each family in a block,
// which replaces long repeats by copies.
type LongMatch string

// The long-match passes.
const (
	NoLongMatch LongMatch = "none"
	Classic     LongMatch = "classic" // copies refer to decoded bytes, so a block is expanded whole
	Direct      LongMatch = "direct"  // copies refer to encoded bytes, so a block is cached encoded
)

// LongMatches lists every long-match pass.
func LongMatches() []LongMatch { return []LongMatch{NoLongMatch, Classic, Direct} }

// A Compression is the last pass over a whole block.
type Compression string

// The compressions.
const (
	Uncompressed Compression = "none"
	MinLZ        Compression = "minlz"
	S2           Compression = "s2"
	Zstd         Compression = "zstd"
	LZW          Compression = "lzw"
)

// Compressions lists every compression.
func Compressions() []Compression { return []Compression{Uncompressed, MinLZ, S2, Zstd, LZW} }

// A Bloom says which reads a file's Bloom filter can turn away.
type Bloom string

// The Bloom filters.
const (
	NoBloom     Bloom = "none"
	RowBloom    Bloom = "row"    // those of a row that the file lacks
	ColumnBloom Bloom = "column" // also those of named columns that it lacks in that row
)

// Blooms lists every Bloom filter.
func Blooms() []Bloom { return []Bloom{NoBloom, RowBloom, ColumnBloom} }

// WithDefaults returns g with its encoding, passes and Bloom filter filled in.
func (g Group) WithDefaults() Group {
	g.Encoding = cmp.Or(g.Encoding, IndexedDelta)
	g.LongMatch = cmp.Or(g.LongMatch, NoLongMatch)
	g.Compression = cmp.Or(g.Compression, MinLZ)
	g.Bloom = cmp.Or(g.Bloom, RowBloom)
	return g
}

func (g Group) validate() error {
	if g.BlockSize < 0 || g.BlockSize > MaxBlockSize {
		return fmt.Errorf("a block size of %d is not 0 to %d", g.BlockSize, MaxBlockSize)
	}
	if g.MaxFiles < 0 || g.MaxFiles > MaxFiles {
		return fmt.Errorf("a limit of %d files is not 0 to %d", g.MaxFiles, MaxFiles)
	}
	g = g.WithDefaults()
	return cmp.Or(oneOf("encoding", g.Encoding, Encodings()), oneOf("long-match pass", g.LongMatch, LongMatches()),
		oneOf("compression", g.Compression, Compressions()), oneOf("Bloom filter", g.Bloom, Blooms()))
}

func oneOf[T ~string](what string, got T, choices []T) error {
	if slices.Contains(choices, got) {
		return nil
	}
	return fmt.Errorf("unknown %s %.80q; the choices are %q", what, got, choices)
}
