package keys

import (
	"encoding/binary"
	"math/bits"
)

// sharedLen is the length of the longest common prefix of a and b.
func sharedLen(a, b []byte) int {
	n, i := min(len(a), len(b)), 0
	for ; i+8 <= n; i += 8 {
		if x := binary.LittleEndian.Uint64(a[i:]) ^ binary.LittleEndian.Uint64(b[i:]); x != 0 {
			return i + bits.TrailingZeros64(x)/8
		}
	}
	for i < n && a[i] == b[i] {
		i++
	}
	return i
}

// splice returns dst[:keep] followed by src[:n]. It may write anywhere in dst's
// capacity after keep: one move of a fixed size is much cheaper than a call to copy.
func splice(dst []byte, keep int, src []byte, n int) []byte {
	if n <= 16 && len(src) >= 16 && keep+16 <= cap(dst) {
		*(*[16]byte)(dst[keep : keep+16]) = [16]byte(src)
		return dst[:keep+n]
	}
	return append(dst[:keep], src[:n]...)
}

// set makes k a copy of from, in k's own buffers.
func (k *Key) set(from *Key) {
	k.Row = append(k.Row[:0], from.Row...)
	k.Family = append(k.Family[:0], from.Family...)
	k.Qualifier = append(k.Qualifier[:0], from.Qualifier...)
	k.Kind, k.Timestamp, k.Sequence = from.Kind, from.Timestamp, from.Sequence
}

// keyBuffers lets a cursor and a key of ordinary size be one allocation.
type keyBuffers struct {
	row       [112]byte
	family    [24]byte
	qualifier [72]byte
}

func (b *keyBuffers) lend(k *Key) {
	k.Row, k.Family, k.Qualifier = b.row[:0], b.family[:0], b.qualifier[:0]
}

// bad stands for an offset once decoding has failed. A function that takes an
// offset and returns one passes it on, so that a run of calls needs one check.
const bad = -1

// uvarint returns the varint at data[at:], and the offset after it.
func uvarint(data []byte, at int) (uint64, int) {
	var v uint64
	for shift := uint(0); uint(at) < uint(len(data)) && shift < 64; shift += 7 {
		b := data[at]
		at++
		v |= uint64(b&0x7f) << shift
		if b < 0x80 {
			return v, at
		}
	}
	return 0, bad
}

func unzigzag(v uint64) int64 { return int64(v>>1) ^ -int64(v&1) }

func uvarintLen(v uint64) int { return (bits.Len64(v|1) + 6) / 7 }

func byteAt(data []byte, at int) (byte, int) {
	if uint(at) >= uint(len(data)) {
		return 0, bad
	}
	return data[at], at + 1
}

// sized returns the bytes that follow their length at data[at:], and the offset
// after them.
func sized(data []byte, at int) ([]byte, int) {
	n, at := uvarint(data, at)
	if at == bad || n > uint64(len(data)-at) {
		return nil, bad
	}
	return data[at : at+int(n)], at + int(n)
}

func appendSized(b, s []byte) []byte { return append(binary.AppendUvarint(b, uint64(len(s))), s...) }

// widthOf is the number of bytes that v needs, which for 0 is none.
func widthOf(v uint64) int { return (bits.Len64(v) + 7) / 8 }

func maskOf(width int) uint64 { return 1<<(8*uint(width)) - 1 }

// fixed reads an integer of any width with one load, so 8 bytes must be there.
func fixed(data []byte, at int, mask uint64) uint64 {
	return binary.LittleEndian.Uint64(data[at:at+8]) & mask
}

func appendFixed(b []byte, v uint64, width int) []byte {
	return binary.LittleEndian.AppendUint64(b, v)[:len(b)+width]
}
