package codec

import (
	"encoding/binary"

	"github.com/klauspost/compress/s2"
)

// plausibleRatio is the expansion up to which an S2 block's word is taken for its size.
const plausibleRatio = 32

// decodeS2 guards s2.Decode, which allocates whatever size a block claims. Five bytes
// of S2 can rightly stand for 16 MiB, so no ratio rules a claim out: a large one is
// checked by adding up the elements.
func decodeS2(spare, payload []byte) ([]byte, error) {
	size, n := binary.Uvarint(payload)
	if n <= 0 || size > MaxBlockSize {
		return nil, s2.ErrCorrupt
	}
	if size/plausibleRatio > uint64(len(payload)) && sumS2(payload[n:]) != size {
		return nil, s2.ErrCorrupt
	}
	return s2.Decode(roomFor(spare, int(size)), payload)
}

// sumS2 returns the total length of the elements, or zero if one is cut short.
func sumS2(b []byte) (sum uint64) {
	for len(b) > 0 {
		var element [8]byte
		copy(element[:], b)
		bits := binary.LittleEndian.Uint64(element[:])
		field := bits & 0xff >> 2
		length, size := field+1, uint64(0)
		switch bits & 3 {
		case 0: // literals, with up to four bytes of length
			extra := max(field, 59) - 59
			if extra > 0 {
				length = bits>>8&(1<<(8*extra)-1) + 1
			}
			size = 1 + extra + length
		case 1: // a short copy or, with no offset, a repeat with up to three bytes of length
			length, size = field&7+4, 2
			if extra := max(field&7, 4) - 4; bits&0xffe0 == 0 && extra > 0 {
				length, size = bits>>16&(1<<(8*extra)-1)+max(uint64(1)<<(8*extra-8), 4)+4, 2+extra
			}
		case 2: // a copy with two bytes of offset
			size = 3
		case 3: // or with four
			size = 5
		}
		if size > uint64(len(b)) {
			return 0
		}
		sum, b = sum+length, b[size:]
	}
	return sum
}
