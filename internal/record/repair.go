package record

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"

	"github.com/cespare/xxhash/v2"

	"github.com/kilnsim/kiln/internal/probe"
)

// repair returns the payload of the record that tail begins with, if that has exactly one
// flipped bit. It leaves tail as it is.
func repair(name string, offset int64, tail []byte) (payload []byte, ok bool) {
	if len(tail) < headerSize {
		return nil, false
	}
	h, seed := [headerSize]byte(tail), nameCRC(name)
	isGood := func() bool { return binary.LittleEndian.Uint32(h[:]) == headerCRC(seed, offset, h[4:]) }
	wasGood := isGood()
	for bit := 0; !isGood(); bit++ {
		if h = [headerSize]byte(tail); bit == 8*headerSize {
			return nil, false
		}
		h[bit/8] ^= 1 << (bit % 8)
	}
	size := int64(binary.LittleEndian.Uint32(h[5:]))
	if h[4] != version || size > int64(len(tail)-headerSize) {
		return nil, false
	}
	payload = bytes.Clone(tail[headerSize:][:size])
	syndrome := binary.LittleEndian.Uint32(h[9:]) ^ crc32.Checksum(payload, castagnoli)
	if wasGood && !flipCulprit(payload, syndrome) || !wasGood && syndrome != 0 ||
		binary.LittleEndian.Uint32(h[13:]) != uint32(xxhash.Sum64(payload)) {
		return nil, false
	}
	probe.Hit(probe.TailRepaired)
	return payload, true
}

// flipCulprit flips the one bit that would change data's CRC by syndrome, if there is one.
// A CRC is linear, so that change depends only on how far the bit is from the end.
func flipCulprit(data []byte, syndrome uint32) bool {
	change := uint32(1)
	for bit := 8*len(data) - 1; bit >= 0; bit-- {
		if change = change>>1 ^ crc32.Castagnoli*(change&1); change == syndrome {
			data[bit/8] ^= 1 << (bit % 8)
			return true
		}
	}
	return false
}
