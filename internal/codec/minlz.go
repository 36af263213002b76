package codec

import (
	"encoding/binary"
	"slices"

	"github.com/minio/minlz"
)

// A MinLZ block holds at most 8 MiB, and a few bytes may claim that much. So a body is cut
// into smaller pieces, and room is made for each only once those before it have decoded.
//
//	payload: piece ...
//	piece:   size of the rest (4, little-endian) | MinLZ block
const minLZPiece = 512 << 10

func appendMinLZ(dst, body []byte) (_ []byte, err error) {
	for piece := range slices.Chunk(body, minLZPiece) {
		start := len(dst) + 4
		dst = slices.Grow(dst, 4+minlz.MaxEncodedLen(len(piece)))[:start]
		if dst, err = minlz.AppendEncoded(dst, piece, minlz.LevelFastest); err != nil {
			return nil, err
		}
		binary.LittleEndian.PutUint32(dst[start-4:], uint32(len(dst)-start))
	}
	return dst, nil
}

func decodeMinLZ(spare, payload []byte) (body []byte, err error) {
	total := 0
	for rest := payload; len(rest) > 0; {
		var size int
		if _, size, rest, err = cutMinLZ(rest); err != nil {
			return nil, err
		}
		total += size
		if err := checkSize(total); err != nil {
			return nil, err
		}
	}
	if body = spare[:0]; !fits(spare, total) {
		body = roomFor(nil, min(total, minLZPiece))
	}
	for len(payload) > 0 {
		block, size, rest, _ := cutMinLZ(payload)
		if len(body)+size > cap(body) {
			body = append(roomFor(nil, min(total, max(len(body)+size, 8*len(body)))), body...)
		}
		if body, err = minlz.AppendDecoded(body, block); err != nil {
			return nil, err
		}
		payload = rest
	}
	return body, nil
}

// cutMinLZ returns the first piece's block, and the size that it claims to decode to.
func cutMinLZ(payload []byte) (block []byte, size int, rest []byte, err error) {
	if len(payload) < 4 || uint64(binary.LittleEndian.Uint32(payload)) > uint64(len(payload)-4) {
		return nil, 0, nil, minlz.ErrCorrupt
	}
	end := 4 + int(binary.LittleEndian.Uint32(payload))
	ok, size, err := minlz.IsMinLZ(payload[4:end]) // the library would also take S2
	if err != nil || !ok || size > minLZPiece {
		return nil, 0, nil, minlz.ErrCorrupt
	}
	return payload[4:end], size, payload[end:], nil
}
