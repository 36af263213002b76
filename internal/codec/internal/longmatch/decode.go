package longmatch

import (
	"encoding/binary"
	"errors"
	"slices"
)

var (
	errCodes  = errors.New("long-match codes are malformed")
	errAdd    = errors.New("long-match codes overrun their literals")
	errSource = errors.New("a long-match copy has no source")
	errSize   = errors.New("long-match codes decode to too many bytes")
)

// A Value is an encoded value whose codes have been checked.
type Value struct {
	codes, literals []byte
	size            int
}

// Parse checks that encoded decodes to at most limit bytes, against a history of
// the given size. It allocates nothing, so the size is known to be true before
// room is made for it.
func Parse(encoded []byte, history, limit int) (Value, error) {
	if len(encoded) == 0 {
		return Value{}, nil
	}
	split, n := binary.Uvarint(encoded)
	if n <= 0 || split > uint64(len(encoded)-n) {
		return Value{}, errCodes
	}
	v := Value{codes: encoded[n:][:split], literals: encoded[n:][split:]}
	size, literals := int64(0), int64(len(v.literals))
	for codes := v.codes; len(codes) > 0; {
		c, n := readCode(codes)
		if n > len(codes) || codes[0] >= 2*ownFlag {
			return Value{}, errCodes
		}
		codes, literals, size = codes[n:], literals-c.add, size+c.add
		// The copy must fall within 0 to end. The two kinds mix at random, so they
		// share one test, and the choice between them needs no branch.
		reach, end := c.source+c.length, int64(history)
		if c.own {
			reach, end = c.source-1, size-1
		}
		if reach < 0 || reach > end {
			return Value{}, errSource
		}
		if size += c.length; size > int64(limit) {
			return Value{}, errSize
		}
	}
	if literals < 0 {
		return Value{}, errAdd
	}
	if size += literals; size > int64(limit) {
		return Value{}, errSize
	}
	v.size = int(size)
	return v, nil
}

// Size is the number of bytes that v decodes to.
func (v Value) Size() int { return v.size }

// Plain returns the decoded value in place, if it has no copies.
func (v Value) Plain() ([]byte, bool) { return v.literals, len(v.codes) == 0 }

// Append decodes v onto dst. The history must have the size given to [Parse], and
// may be a part of dst.
func (v Value) Append(dst, history []byte) []byte {
	dst = slices.Grow(dst, v.size)
	out, at, literals := dst[len(dst):][:v.size], int64(0), v.literals
	for codes := v.codes; len(codes) > 0; {
		c, n := readCode(codes)
		copy(out[at:], literals[:c.add])
		codes, literals, at = codes[n:], literals[c.add:], at+c.add
		end := at + c.length
		if !c.own {
			copy(out[at:end], history[c.source:])
			at = end
			continue
		}
		// A copy that overlaps its output doubles at each turn.
		for from := at - c.source; at < end; {
			at += int64(copy(out[at:end], out[from:at]))
		}
	}
	copy(out[at:], literals)
	return dst[:len(dst)+v.size]
}
