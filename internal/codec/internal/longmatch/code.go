// Package longmatch replaces long repeats in a series of values by copies, after
// Bentley and McIlroy, "Data compression using long common strings" (1999).
//
// A value is encoded against a history. In the classic form that is the values
// before it, so they must be decoded first. In the direct form it is their encoded
// bytes, so any value decodes alone. The forms differ in nothing else.
//
// An empty value takes no bytes. Any other is:
//
//	+------------+-----------------+----------+
//	| codes size | code, code, ... | literals |
//	+------------+-----------------+----------+
//	  uvarint
//
// A code is a header byte and three little-endian numbers, of one to four bytes each:
//
//	   7    6     5  4     3  2    1 0
//	+----+-----+--------+--------+-----+    +-----+--------+--------+
//	|  0 | own | source | length | add |    | add | length | source |
//	+----+-----+--------+--------+-----+    +-----+--------+--------+
//	             each width, less one
//
// It takes the next add bytes of the literals, and then copies length bytes. If own is
// clear, source is an offset in the history, where the whole copy must lie. If it is
// set, source is a distance back in the value itself, and the copy may overlap its own
// output. The literals that remain after the last code end the value.
//
// Widths come first because varints cost a mispredicted branch apiece. The rest serves
// the pass that follows: codes are kept out of the literals, whose short repeats they
// would break, and the history is addressed from its start, so that text which recurs
// has codes which recur.
package longmatch

import (
	"encoding/binary"
	"math/bits"
)

const (
	ownFlag     = 1 << 6
	maxCodeSize = 1 + 3*4
)

type code struct {
	add, length, source int64
	own                 bool
}

func appendCode(dst []byte, c code) []byte {
	at, header := len(dst), 0
	dst = append(dst, 0)
	for i, x := range [...]int64{c.add, c.length, c.source} {
		extra := (bits.Len32(uint32(x)|1) - 1) / 8
		header |= extra << (2 * i)
		dst = binary.LittleEndian.AppendUint32(dst, uint32(x))[:len(dst)+1+extra]
	}
	if c.own {
		header |= ownFlag
	}
	dst[at] = byte(header)
	return dst
}

// readCode returns the code that starts b and its size, which is more than b has if
// the code is cut short.
func readCode(b []byte) (c code, size int) {
	if len(b) < maxCodeSize {
		var padded [maxCodeSize]byte
		copy(padded[:], b)
		b = padded[:]
	}
	header := int(b[0])
	add, length, source := header&3, header>>2&3, header>>4&3
	c.add = number(b[1:], add)
	c.length = number(b[2+add:], length)
	c.source = number(b[3+add+length:], source)
	c.own = header&ownFlag != 0
	return c, 4 + add + length + source
}

func number(b []byte, extra int) int64 {
	return int64(binary.LittleEndian.Uint32(b)) & (0x100<<(8*extra&63) - 1)
}
