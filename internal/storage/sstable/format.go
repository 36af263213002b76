// Package sstable reads and writes immutable, sorted files of entries.
//
//	file:   data block ... | Bloom filter | index | footer
//	each of those but the footer:  contents | CRC (4)
//	footer: filter offset (8) | index offset (8) | block format (3) | CRC (4) |
//	        version (1) | its complement (1) | "KilnSST\n"
//
// Fixed-width integers are little-endian, and others are unsigned varints. A CRC is
// CRC-32C of its part's offset (8) and contents, so a part is valid only in its
// place, and every byte of a file is checked. The version comes last, with a check
// of its own, so that a newer format is never taken for damage.
//
// A data block and the block format are those of package codec. The Bloom filter is
// empty, or a byte (1 for rows, 2 for columns too) and then a codec.Bloom.
//
// The index has an item for each data block, whose offsets follow from the sizes:
//
//	item:   stored size | has a family marker (1) | first key | last key
//	key:    row | family | qualifier | kind (1) | timestamp | sequence
//
// Those three strings are a length and then bytes. With both keys at hand, a cursor
// can rest on a block, or pass over a gap, without reading anything.
package sstable

import (
	"encoding/binary"
	"hash/crc32"

	"github.com/cespare/xxhash/v2"

	"github.com/kilnsim/kiln/internal/codec"
	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/internal/storage/entry"
)

const (
	version = 1
	magic   = "KilnSST\n"

	crcSize    = 4
	tailSize   = 2 + len(magic)
	footerSize = 8 + 8 + codec.FormatSize + crcSize + tailSize

	// ioSize is how many bytes are gathered for each write, or read ahead by a compaction.
	ioSize = 256 << 10
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(offset int64, contents []byte) uint32 {
	return crc32.Update(record.SumOffset(0, offset), castagnoli, contents)
}

// cutCRC returns a part's contents, and whether its checksum is right.
func cutCRC(offset int64, part []byte) ([]byte, bool) {
	contents := part[: len(part)-crcSize : len(part)-crcSize]
	return contents, binary.LittleEndian.Uint32(part[len(contents):]) == checksum(offset, contents)
}

// A handle is an item of the index.
type handle struct {
	offset, size int64
	hasMarker    bool
	first, last  entry.Key
}

func (h *handle) hash() uint64 { return xxhash.Sum64(appendHandle(nil, h)) }

func appendHandle(b []byte, h *handle) []byte {
	b = append(binary.AppendUvarint(b, uint64(h.size)), 0)
	if h.hasMarker {
		b[len(b)-1] = 1
	}
	for _, k := range []*entry.Key{&h.first, &h.last} {
		for _, s := range [][]byte{k.Row, k.Family, k.Qualifier} {
			b = append(binary.AppendUvarint(b, uint64(len(s))), s...)
		}
		b = binary.AppendUvarint(binary.AppendUvarint(append(b, k.Kind), uint64(k.Timestamp)), k.Sequence)
	}
	return b
}

// parseIndex reports false unless the items are in order, and their blocks fill
// the given size. The keys alias contents.
func parseIndex(contents []byte, blocksSize int64) (index []handle, ok bool) {
	d, count := decoder{rest: contents}, 0
	for ; len(d.rest) > 0; count++ {
		d.handle()
	}
	d, index = decoder{rest: contents}, make([]handle, 0, count)
	var offset int64
	for len(d.rest) > 0 {
		h := d.handle()
		if h.offset = offset; d.failed || h.size <= crcSize || h.size > blocksSize-offset || len(h.first.Row) == 0 ||
			codec.Compare(&h.first, &h.last) > 0 || len(index) > 0 && codec.Compare(&index[len(index)-1].last, &h.first) >= 0 {
			return nil, false
		}
		index = append(index, h)
		offset += h.size
	}
	return index, offset == blocksSize
}

// A decoder consumes the index. Once it has failed it yields zeros.
type decoder struct {
	rest   []byte
	failed bool
}

func (d *decoder) uvarint() uint64 {
	v, n := binary.Uvarint(d.rest)
	if n <= 0 {
		*d = decoder{failed: true}
		return 0
	}
	d.rest = d.rest[n:]
	return v
}

func (d *decoder) bytes() []byte {
	n := d.uvarint()
	if n > uint64(len(d.rest)) {
		*d = decoder{failed: true}
		return nil
	}
	b := d.rest[:n:n]
	d.rest = d.rest[n:]
	return b
}

func (d *decoder) handle() handle {
	return handle{size: int64(d.uvarint()), hasMarker: d.uvarint() != 0, first: d.key(), last: d.key()}
}

func (d *decoder) key() entry.Key {
	return entry.Key{
		Row: d.bytes(), Family: d.bytes(), Qualifier: d.bytes(),
		Kind: uint8(d.uvarint()), Timestamp: int64(d.uvarint()), Sequence: d.uvarint(),
	}
}
