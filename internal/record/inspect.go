package record

import (
	"encoding/binary"
	"hash/crc32"
	"slices"

	"github.com/cespare/xxhash/v2"
)

// CutShort reports whether the tail at an offset is less than a record, as when a write
// was interrupted. Zeros count as nothing: some file systems show them for a lost write.
func CutShort(name string, offset int64, tail []byte) bool {
	if len(tail) < headerSize || !slices.ContainsFunc(tail, func(b byte) bool { return b != 0 }) {
		return true
	}
	return binary.LittleEndian.Uint32(tail) == headerCRC(nameCRC(name), offset, tail[4:headerSize]) &&
		int64(binary.LittleEndian.Uint32(tail[5:])) > int64(len(tail)-headerSize)
}

// Alias serves for a file whose name has been lost. If a record begins at the offset and
// passes the checks that need no name, it returns a name under which that record is good,
// and where the record ends. Every good record of a file has the same alias.
func Alias(data []byte, offset int64) (name string, end int64, ok bool) {
	rest := data[offset:]
	if len(rest) < headerSize || rest[4] != version || int64(binary.LittleEndian.Uint32(rest[5:])) > int64(len(rest)-headerSize) {
		return "", 0, false
	}
	payload := rest[headerSize:][:binary.LittleEndian.Uint32(rest[5:])]
	if binary.LittleEndian.Uint32(rest[9:]) != crc32.Checksum(payload, castagnoli) ||
		binary.LittleEndian.Uint32(rest[13:]) != uint32(xxhash.Sum64(payload)) {
		return "", 0, false
	}
	// Run the header's CRC backwards over what follows the name, and then over four zeros.
	// Those differ from the four bytes wanted as the result does from a CRC's first state.
	input := append(binary.LittleEndian.AppendUint64(make([]byte, 4), uint64(offset)), rest[4:headerSize]...)
	state := ^binary.LittleEndian.Uint32(rest)
	for _, b := range slices.Backward(input) {
		for range 8 {
			carried := state >> 31
			state = (state^crc32.Castagnoli*carried)<<1 | carried
		}
		state ^= uint32(b)
	}
	return string(binary.LittleEndian.AppendUint32(nil, ^state)), offset + headerSize + int64(len(payload)), true
}

// End returns the offset at which r ends.
func (r Record) End() int64 { return r.Offset + headerSize + int64(len(r.Payload)) }
