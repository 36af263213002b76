package record

import (
	"encoding/binary"
	"hash/crc32"
)

// A Gap is a stretch of a file, from Start up to End, in which no record can be read.
type Gap struct{ Start, End int64 }

// Salvage returns every record of the named file that can be read, whatever lies between
// them, and the gaps that they leave. A record with one flipped bit is put right. A gap at
// the end may be only a torn tail. The records may alias data.
func Salvage(name string, data []byte) (records []Record, gaps []Gap) {
	seed, size := nameCRC(name), int64(len(data))
	for at := int64(0); at < size; {
		payload, ok := payloadAt(seed, data, at)
		if !ok {
			payload, ok = repair(name, at, data[at:])
		}
		if ok {
			records = append(records, Record{at, payload})
			at += headerSize + int64(len(payload))
			continue
		}
		start := at
		for at++; at < size; at++ {
			if _, ok := payloadAt(seed, data, at); ok {
				break
			}
		}
		gaps = append(gaps, Gap{start, at})
	}
	return records, gaps
}

// payloadAt returns the payload of the good record that begins at an offset, if one does.
func payloadAt(nameSum uint32, data []byte, at int64) ([]byte, bool) {
	rest := data[at:]
	if len(rest) < headerSize || rest[4] != version ||
		binary.LittleEndian.Uint32(rest) != headerCRC(nameSum, at, rest[4:headerSize]) {
		return nil, false
	}
	size := int64(binary.LittleEndian.Uint32(rest[5:]))
	if size > int64(len(rest)-headerSize) {
		return nil, false
	}
	payload := rest[headerSize:][:size:size]
	return payload, binary.LittleEndian.Uint32(rest[9:]) == crc32.Checksum(payload, castagnoli)
}
