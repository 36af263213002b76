package codec

import (
	"fmt"
	"math/bits"
	"slices"

	"github.com/cespare/xxhash/v2"
)

// A Bloom is a Bloom filter. The zero value may contain anything.
//
// All the bits of a key lie in one line, so a query costs about one cache miss:
//
//	+-----------------+--------+
//	| line, line, ... | probes |
//	+-----------------+--------+
//	  64 bytes each     1 byte
//
// A hash h belongs to line h*lines/2^64. For each probe, h is multiplied by
// 0x9e3779b97f4a7c15, modulo 2^64, and its top nine bits number a bit of the line,
// counting from the lowest bit of the first byte. A filter of no lines contains nothing.
type Bloom struct {
	lines  []byte
	probes int
}

const (
	lineSize    = 64
	bitsPerKey  = 10
	bloomProbes = 6
	maxProbes   = 30
)

// BloomHash returns the hash by which filters know b: its XXH64, with seed 0.
func BloomHash(b []byte) uint64 { return xxhash.Sum64(b) }

// AppendBloom appends a filter of the hashes, with about 1% of false positives.
// A hash that repeats the one before it in its list takes no room.
func AppendBloom(dst []byte, lists ...[]uint64) []byte {
	n := 0
	for _, hashes := range lists {
		for i, h := range hashes {
			if i == 0 || h != hashes[i-1] {
				n++
			}
		}
	}
	size := (n*bitsPerKey + 8*lineSize - 1) / (8 * lineSize) * lineSize
	start := len(dst)
	dst = slices.Grow(dst, size+1)[:start+size]
	lines := dst[start:]
	clear(lines)
	for _, hashes := range lists {
		for _, h := range hashes {
			line := lineOf(lines, h)
			for range bloomProbes {
				h = nextProbe(h)
				line[h>>58] |= 1 << (h >> 55 & 7)
			}
		}
	}
	return append(dst, bloomProbes)
}

// OpenBloom opens what [AppendBloom] appended. The filter keeps data.
func OpenBloom(data []byte) (Bloom, error) {
	if len(data)%lineSize != 1 {
		return Bloom{}, fmt.Errorf("a Bloom filter of %d bytes is not whole lines", len(data))
	}
	b := Bloom{lines: data[:len(data)-1], probes: int(data[len(data)-1])}
	if b.probes == 0 || b.probes > maxProbes {
		return Bloom{}, fmt.Errorf("a Bloom filter has %d probes, not 1 to %d", b.probes, maxProbes)
	}
	return b, nil
}

// MayContain returns false only if hash is not in the filter.
func (b Bloom) MayContain(hash uint64) bool {
	if len(b.lines) == 0 {
		return b.probes == 0
	}
	line := lineOf(b.lines, hash)
	for range b.probes {
		hash = nextProbe(hash)
		if line[hash>>58]&(1<<(hash>>55&7)) == 0 {
			return false
		}
	}
	return true
}

func lineOf(lines []byte, hash uint64) *[lineSize]byte {
	i, _ := bits.Mul64(hash, uint64(len(lines)/lineSize))
	return (*[lineSize]byte)(lines[i*lineSize:])
}

func nextProbe(hash uint64) uint64 { return hash * 0x9e3779b97f4a7c15 }
