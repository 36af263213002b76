package sstable

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"iter"

	"github.com/cespare/xxhash/v2"

	"github.com/kilnsim/kiln/internal/codec"
	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/internal/storage/entry"
	"github.com/kilnsim/kiln/table"
)

// This file finds the blocks of an SSTable that has lost its index. Nothing marks where a block
// begins or ends, so it goes by their checksums.

// searchWindow is how much of a file is searched at a time for the next block after a damaged
// one. A block of up to half this size is certain to lie within one window.
const searchWindow = 1 << 20

// scanBlocks gives r an index of the blocks that it finds. It returns where the last of them ends,
// and the rows of those that are missing before there.
//
// What a misdirected write has left of another file has good checksums too. So once it has passed
// damage, it takes a block only if what is left of the index has an item for it.
func (r *Reader) scanBlocks(data []byte) (end int64, lost []table.Range) {
	for {
		h, ok := r.firstBlock(data, partsAt(data, end), len(lost) > 0)
		for from := end; !ok && from < int64(len(data)); from += searchWindow / 2 {
			h, ok = r.firstBlock(data, partsWithin(data, from, min(from+searchWindow, int64(len(data)))), true)
		}
		if !ok {
			return end, lost
		}
		if h.offset > end {
			lost = append(lost, table.Range{Start: string(r.lastKey().Row), End: string(h.first.Row) + "\x00"})
		}
		r.index, end = append(r.index, h), h.offset+h.size
	}
}

func (r *Reader) lastKey() *entry.Key {
	if len(r.index) == 0 {
		return new(entry.Key)
	}
	return &r.index[len(r.index)-1].last
}

// firstBlock returns the first of some parts that is a block, and can follow those in r's index.
func (r *Reader) firstBlock(data []byte, parts iter.Seq2[int64, int64], needsItem bool) (handle, bool) {
	const largestIndex = 8 << 20
	index := data[max(len(data)-largestIndex, 0):]
	for start, end := range parts {
		h := handle{offset: start, size: end - start}
		b, err := codec.OpenBlock(r.format, data[start:end-crcSize], &r.shared.Compressor)
		if err == nil && h.describe(b) && codec.Compare(r.lastKey(), &h.first) < 0 && (!needsItem || bytes.Contains(index, appendHandle(nil, &h))) {
			return h, true
		}
	}
	return handle{}, false
}

// describe gives h what the index would have of a block, and reports whether all of the block makes sense.
func (h *handle) describe(b *codec.Block) bool {
	err := walk(b, func(k *entry.Key, _ []byte) bool {
		if len(h.first.Row) == 0 {
			copyKey(&h.first, k)
		}
		copyKey(&h.last, k)
		h.hasMarker = h.hasMarker || k.Kind == entry.FamilyMarker
		return true
	})
	return err == nil && len(h.first.Row) > 0
}

// scanIndex reports whether a Bloom filter and an index of all the blocks before them begin at an offset.
func scanIndex(data []byte, bloomAt int64) (fingerprint uint64, found bool) {
	for _, indexAt := range partsAt(data, bloomAt) {
		for _, end := range partsAt(data, indexAt) {
			if _, ok := parseIndex(data[indexAt:end-crcSize], bloomAt); ok {
				return xxhash.Sum64(data[bloomAt:end]), true
			}
		}
	}
	return 0, false
}

// partsAt yields the start and the end of each stretch from an offset on that ends in its own CRC.
func partsAt(data []byte, start int64) iter.Seq2[int64, int64] {
	return func(yield func(int64, int64) bool) {
		crc := ^record.SumOffset(0, start)
		for at := start; at+crcSize <= int64(len(data)); at++ {
			if binary.LittleEndian.Uint32(data[at:]) == ^crc && !yield(start, at+crcSize) {
				return
			}
			crc = castagnoli[byte(crc)^data[at]] ^ crc>>8
		}
	}
}

// partsWithin is partsAt for every start in a window, in one pass.
//
// A CRC's register is a polynomial, and taking in a byte adds it and multiplies by x⁸. If position i
// has the weight x⁻⁸ⁱ, then the weighted register plus the weighted sum of the bytes so far stays the
// same all along a part. So a start and an end belong together when that quantity is equal at both.
func partsWithin(data []byte, from, to int64) iter.Seq2[int64, int64] {
	return func(yield func(int64, int64) bool) {
		const one = 1 << 31 // the register has the coefficient of x⁰ in its top bit
		starts := map[uint32]int64{}
		var sum, weight uint32 = 0, one
		for at := from; at+crcSize <= to; at++ {
			if start, ok := starts[sum^multiply(^binary.LittleEndian.Uint32(data[at:]), weight)]; ok && !yield(start, at+crcSize) {
				return
			}
			starts[sum^multiply(^record.SumOffset(0, at), weight)] = at
			sum ^= multiply(uint32(data[at]), weight)
			for range 8 { // each divides by x
				carried := weight >> 31
				weight = (weight^crc32.Castagnoli*carried)<<1 | carried
			}
		}
	}
}

// multiply returns the product of two polynomials, modulo that of the CRC.
func multiply(a, b uint32) (product uint32) {
	for ; a != 0; a <<= 1 {
		product ^= b * (a >> 31)
		b = b>>1 ^ crc32.Castagnoli*(b&1)
	}
	return product
}
