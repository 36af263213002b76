// Package sstable reads and writes immutable, sorted files of entries.
//
//	file:   data block ... | index block | footer
//	block:  compressed contents | compression (1) | CRC (4)
//	footer: index offset (8) | key encoding (1) | version (1) | CRC (4) | "KilnSST\n"
//
// Fixed-width integers are little-endian, and others are unsigned varints. A CRC
// is CRC-32C of the bytes before it in its block or footer, so every byte of a
// file is either checked or is the magic.
//
// The index has an item for each data block, whose offsets follow from the sizes:
//
//	item:   stored size | length | first row | length | last row
//
// A data block is entries in the prefix encoding. Each part of a key is given as
// how much it shares with that part of the entry before, and the rest:
//
//	entry:  row | family | qualifier | kind | timestamp | sequence | length | value
//	part:   shared | length | bytes
package sstable

import (
	"encoding/binary"
	"errors"
	"hash/crc32"

	"github.com/kilnsim/kiln/table"
	"github.com/kilnsim/kiln/tablet/internal/entry"
)

const (
	version        = 1
	prefixEncoding = 1
	magic          = "KilnSST\n"

	crcSize     = 4
	trailerSize = 1 + crcSize
	footerSize  = 8 + 1 + 1 + crcSize + len(magic)
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// appendCRC appends the checksum of b[from:].
func appendCRC(b []byte, from int) []byte {
	return binary.LittleEndian.AppendUint32(b, crc32.Checksum(b[from:], castagnoli))
}

// cutCRC returns b without its checksum, and whether that was right.
func cutCRC(b []byte) ([]byte, bool) {
	body := b[:len(b)-crcSize]
	return body, binary.LittleEndian.Uint32(b[len(body):]) == crc32.Checksum(body, castagnoli)
}

func appendBytes(b, s []byte) []byte { return append(binary.AppendUvarint(b, uint64(len(s))), s...) }

// appendEntry encodes e after last, whose key it then sets to e's.
func appendEntry(b []byte, last, e *entry.Entry) []byte {
	b = appendPart(b, &last.Row, e.Row)
	b = appendPart(b, &last.Family, e.Family)
	b = appendPart(b, &last.Qualifier, e.Qualifier)
	b = binary.AppendUvarint(b, uint64(e.Kind))
	b = binary.AppendUvarint(b, uint64(e.Timestamp))
	b = binary.AppendUvarint(b, e.Sequence)
	return appendBytes(b, e.Value)
}

func appendPart(b []byte, last *[]byte, part []byte) []byte {
	shared := 0
	for shared < min(len(*last), len(part)) && (*last)[shared] == part[shared] {
		shared++
	}
	*last = append((*last)[:shared], part[shared:]...)
	return appendBytes(binary.AppendUvarint(b, uint64(shared)), part[shared:])
}

var errMalformed = errors.New("a block passes its checksum but does not decode")

// A decoder consumes a block. Once it has failed it yields zeros.
type decoder struct {
	rest []byte
	err  error
}

func (d *decoder) fail() { d.rest, d.err = nil, errMalformed }

func (d *decoder) uvarint() uint64 {
	v, n := binary.Uvarint(d.rest)
	if n <= 0 {
		d.fail()
		return 0
	}
	d.rest = d.rest[n:]
	return v
}

func (d *decoder) bytes() []byte {
	n := d.uvarint()
	if n > uint64(len(d.rest)) {
		d.fail()
		return nil
	}
	b := d.rest[:n:n]
	d.rest = d.rest[n:]
	return b
}

func (d *decoder) part(last []byte) []byte {
	shared := d.uvarint()
	if shared > uint64(len(last)) {
		d.fail()
		return nil
	}
	return append(last[:shared], d.bytes()...)
}

// entry decodes over e, which holds the entry before.
func (d *decoder) entry(e *entry.Entry) {
	e.Row, e.Family, e.Qualifier = d.part(e.Row), d.part(e.Family), d.part(e.Qualifier)
	kind := d.uvarint()
	e.Kind, e.Timestamp, e.Sequence, e.Value = table.MutationKind(kind), int64(d.uvarint()), d.uvarint(), d.bytes()
	if kind < uint64(table.KindDeleteRow) || kind > uint64(table.KindSet) {
		d.fail()
	}
}
