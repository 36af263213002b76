package longmatch

import (
	"bytes"
	"encoding/binary"
	"math/bits"
)

// Shorter repeats than these are left to the last pass, which codes them in fewer bits.
// A copy from the value itself must be longer still: in the direct form it breaks up
// the literals from which later versions of the value would copy.
const (
	minCopy    = 64
	minOwnCopy = 96
)

// An Encoder encodes a series of values. The zero value is ready for the classic form.
type Encoder struct {
	direct  bool
	out     []byte
	decoded []byte // the values so far, in the classic form only
	index   index

	codes, literals []byte // of the value in hand
}

// Reset starts a new series, in the direct form or the classic one.
func (e *Encoder) Reset(direct bool) {
	e.direct, e.out, e.decoded = direct, e.out[:0], e.decoded[:0]
	e.index.reset()
}

// Bytes returns the encoded values, one after another, until the next call.
func (e *Encoder) Bytes() []byte { return e.out }

// Memory is about the bytes that e holds.
func (e *Encoder) Memory() int {
	return cap(e.out) + cap(e.decoded) + cap(e.codes) + cap(e.literals) + 4*cap(e.index.slots) + 8*cap(e.index.undo)
}

// Add encodes value onto the end of [Encoder.Bytes].
func (e *Encoder) Add(value []byte) {
	if len(value) == 0 {
		return
	}
	history := e.decoded
	if e.direct {
		history = e.out
	}
	e.codes, e.literals = e.codes[:0], e.literals[:0]
	rest := value
	if len(value) >= minCopy {
		e.index.cover(history, len(value))
		rest = e.scan(history, value)
		e.index.forgetValue()
	}
	e.out = binary.AppendUvarint(e.out, uint64(len(e.codes)))
	e.out = append(append(append(e.out, e.codes...), e.literals...), rest...)
	if !e.direct {
		e.decoded = append(e.decoded, value...)
	}
}

// scan slides a window over value and writes a code for each long repeat. It returns
// the bytes after the last one.
func (e *Encoder) scan(history, value []byte) []byte {
	done, indexed := 0, 0 // bytes of value that have codes, and whose tiles have been seen
	var last code
	for at := 0; at+tile <= len(value); {
		for ; indexed < at; indexed += tile {
			e.index.addOwn(value, indexed)
		}
		// The window hurries through data that does not repeat. An odd step still meets
		// every alignment, and what it jumps over is won back by extending backwards.
		step := 1 + (at-done)/1024*2
		var found slot
		if at, found = e.index.find(value, at, step); found == 0 {
			continue
		}
		source, from, least := history, found.offset(), minCopy
		if found.own() {
			source, least = value, minOwnCopy
		}
		ahead := commonPrefix(source[from:], value[at:])
		back := commonSuffix(source[:from], value[done:at])
		if ahead < tile || back+ahead < least {
			// In markup, nearly every window of a short repeat would find it again.
			at += max(1, ahead-tile/2)
			continue
		}
		start := at - back
		c := code{add: int64(start - done), length: int64(back + ahead), source: int64(from - back), own: found.own()}
		if c.own {
			c.source = int64(at - from)
		} else if !last.own && c.source == last.source && c.length == last.length {
			// The same copy twice suggests a period. The direct form's history holds only
			// one turn of it, so every further turn would take a code.
			period := c.add + last.length
			if n := int64(commonPrefix(value[start-int(period):], value[start:])); n > c.length {
				c.length, c.source, c.own = n, period, true
			}
		}
		e.codes, e.literals = appendCode(e.codes, c), append(e.literals, value[done:start]...)
		at = start + int(c.length)
		done, indexed, last = at, at/tile*tile, c
	}
	return value[done:]
}

func commonPrefix(a, b []byte) int {
	// The runtime compares faster, once a match is long enough to pay for the call.
	const stretch = 256
	n, most := 0, min(len(a), len(b))
	for n+8 <= most {
		if x := binary.LittleEndian.Uint64(a[n:n+8]) ^ binary.LittleEndian.Uint64(b[n:n+8]); x != 0 {
			return n + bits.TrailingZeros64(x)/8
		}
		if n += 8; n == stretch {
			for n+stretch <= most && bytes.Equal(a[n:n+stretch], b[n:n+stretch]) {
				n += stretch
			}
		}
	}
	for n < most && a[n] == b[n] {
		n++
	}
	return n
}

func commonSuffix(a, b []byte) int {
	n, most := 0, min(len(a), len(b))
	for ; n+8 <= most; n += 8 {
		if x := binary.LittleEndian.Uint64(a[len(a)-n-8:]) ^ binary.LittleEndian.Uint64(b[len(b)-n-8:]); x != 0 {
			return n + bits.LeadingZeros64(x)/8
		}
	}
	for n < most && a[len(a)-n-1] == b[len(b)-n-1] {
		n++
	}
	return n
}
