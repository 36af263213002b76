// Package record frames the records of an append-only file, so that a reader can
// tell a tail torn by a crash from damage to what was once durable.
//
// A record is, with integers little-endian:
//
//	+----------------+-------------+------------+-----------------+----------+---------+
//	| header CRC (4) | version (1) | length (4) | payload CRC (4) | hash (4) | payload |
//	+----------------+-------------+------------+-----------------+----------+---------+
//
// Both CRCs are CRC-32C. The header's covers the file's name, the record's offset
// (8 bytes) and the other four fields, so a record is valid only in its own
// place: a copy inside some payload, or a misplaced block, is not mistaken for one.
//
// A writer must sync each record before it appends the next, and must never
// append to a file after a crash or an error. Then only the last record can be
// torn, and a bad record with a good header anywhere after it is corruption.
//
// A bad last record may be torn, or may have been durable and then damaged. One that is
// a single bit away from good is put right, which is correct either way. Its CRC finds
// the bit, and the hash, the low half of the payload's XXH64, confirms it.
package record

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/kilnsim/kiln/nodes"
)

const (
	version    = 1
	headerSize = 17
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Append appends to dst the record that holds payload at the given offset of the
// named file. A payload must be under 4 GiB.
func Append(dst []byte, name string, offset int64, payload []byte) []byte {
	start := len(dst)
	dst = append(Begin(slices.Grow(dst, headerSize+len(payload))), payload...)
	Seal(dst[start:], name, offset)
	return dst
}

// Begin appends room for a header. The caller appends the payload, and then calls [Seal].
func Begin(dst []byte) []byte { return append(dst, make([]byte, headerSize)...) }

// Seal fills in the header of a record, which then is as [Append] would make it.
func Seal(record []byte, name string, offset int64) {
	h, payload := record[:headerSize], record[headerSize:]
	h[4] = version
	binary.LittleEndian.PutUint32(h[5:], uint32(len(payload)))
	binary.LittleEndian.PutUint32(h[9:], crc32.Checksum(payload, castagnoli))
	binary.LittleEndian.PutUint32(h[13:], uint32(xxhash.Sum64(payload)))
	binary.LittleEndian.PutUint32(h, headerCRC(nameCRC(name), offset, h[4:]))
}

// nameCRC and SumOffset go a byte at a time, since whatever package crc32 is given moves to the heap.
func nameCRC(name string) uint32 {
	crc := ^uint32(0)
	for i := range len(name) {
		crc = castagnoli[byte(crc)^name[i]] ^ crc>>8
	}
	return ^crc
}

// SumOffset adds an offset, as 8 bytes, to a CRC-32C.
func SumOffset(crc uint32, offset int64) uint32 {
	crc = ^crc
	for i := range 8 {
		crc = castagnoli[byte(crc)^byte(offset>>(8*i))] ^ crc>>8
	}
	return ^crc
}

func headerCRC(name uint32, offset int64, fields []byte) uint32 {
	return crc32.Update(SumOffset(name, offset), castagnoli, fields)
}

// A Record is a payload and its place in the file.
type Record struct {
	Offset  int64
	Payload []byte
}

// Parse splits the contents of the named file into records, which may alias data. It
// returns the length that they cover; anything beyond is a torn tail.
func Parse(name string, data []byte) (records []Record, end int64, err error) {
	records, end, err = parse(name, 0, data)
	if err == nil {
		if payload, ok := repair(name, end, data[end:]); ok {
			records, end = append(records, Record{end, payload}), end+headerSize+int64(len(payload))
		}
	}
	return records, end, err
}

// parse takes the part of a file from the offset base on.
func parse(name string, base int64, data []byte) (records []Record, end int64, err error) {
	seed := nameCRC(name)
	headerAt := func(at int) bool {
		return len(data)-at >= headerSize &&
			binary.LittleEndian.Uint32(data[at:]) == headerCRC(seed, base+int64(at), data[at+4:at+headerSize])
	}
	at := 0
	for headerAt(at) {
		h := data[at : at+headerSize]
		if h[4] != version {
			return nil, 0, fmt.Errorf("%s at offset %d has record format %d; this build reads only %d", name, base+int64(at), h[4], version)
		}
		size := int64(binary.LittleEndian.Uint32(h[5:]))
		if size > int64(len(data)-at-headerSize) {
			return records, int64(at), nil
		}
		payload := data[at+headerSize:][:size:size]
		if binary.LittleEndian.Uint32(h[9:]) != crc32.Checksum(payload, castagnoli) {
			break
		}
		records = append(records, Record{base + int64(at), payload})
		at += headerSize + len(payload)
	}
	for later := at + 1; later+headerSize <= len(data); later++ {
		if data[later+4] == version && headerAt(later) {
			return nil, 0, &nodes.CorruptionError{File: name, Offset: base + int64(at), Reason: "a record before the last fails its checksum"}
		}
	}
	return records, int64(at), nil
}

// ParseWhole is Parse for data that is known to have been synced to its end.
func ParseWhole(name string, data []byte) ([]Record, error) { return ParsePart(name, 0, data) }

// ParsePart is ParseWhole for the records that begin at an offset.
func ParsePart(name string, offset int64, data []byte) ([]Record, error) {
	records, end, err := parse(name, offset, data)
	if err == nil && (end < int64(len(data)) || end == 0) {
		return nil, &nodes.CorruptionError{File: name, Offset: offset + end, Reason: "a record is cut short or fails its checksum"}
	}
	return records, err
}
