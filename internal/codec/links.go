package codec

import (
	"encoding/binary"
	"errors"
	"slices"
)

// The link table gives the value of each key, by the key's ordinal. Each number is a
// uvarint:
//
//	+-------+-------------------+-------------------+--------------+
//	| count | size, width, ...  | miniblock, ...    | length, ...  |
//	+-------+-------------------+-------------------+--------------+
//	          for each miniblock  for each key,       for each key whose
//	                              if count is over 1  miniblock has width 0
//
// The miniblocks follow it, and end the body. A miniblock's width is one more than the
// length of all its values, or 0 if they differ. Lengths are of values as stored, and
// a miniblock holds its values in the order of their keys, so offsets are implied.
// Like fields lie together, for the sake of the last pass.

var errLinks = errors.New("a block's link table does not fit its keys and miniblocks")

// A link is a value's place, as the writer knows it.
type link struct{ miniblock, length uint32 }

func appendLinks(dst []byte, miniblocks []miniblock, all []link) []byte {
	dst = binary.AppendUvarint(dst, uint64(len(miniblocks)))
	for i := range miniblocks {
		dst = binary.AppendUvarint(dst, uint64(len(miniblocks[i].bytes)))
		dst = binary.AppendUvarint(dst, uint64(miniblocks[i].width))
	}
	if len(miniblocks) > 1 {
		for _, l := range all {
			dst = binary.AppendUvarint(dst, uint64(l.miniblock))
		}
	}
	for _, l := range all {
		if miniblocks[l.miniblock].width == 0 {
			dst = binary.AppendUvarint(dst, uint64(l.length))
		}
	}
	return dst
}

// links is the link table of an open block.
type links struct {
	values []byte   // the miniblocks, end to end
	starts []uint32 // where each begins, if there are several
	spans  []span   // by ordinal, or nil if there is one miniblock, of one width
	length uint32   // of every value, if spans is nil
}

// A span is a range of links.values.
type span struct{ start, end uint32 }

const spanSize = 8

func (l *links) span(ordinal int) span {
	if l.spans != nil {
		return l.spans[ordinal]
	}
	start := uint32(ordinal) * l.length
	return span{start, start + l.length}
}

// miniblock returns the number of the miniblock that holds a value. For an empty value
// that may be a neighbour, which serves as well.
func (l *links) miniblock(s span) int {
	after, _ := slices.BinarySearch(l.starts, s.start+1)
	return max(after-1, 0)
}

// history returns what precedes a value in its miniblock.
func (l *links) history(s span) []byte {
	if l.starts == nil {
		return l.values[:s.start]
	}
	return l.values[l.starts[l.miniblock(s)]:s.start]
}

// openLinks reads the link table and the miniblocks of a block of n keys.
func openLinks(data []byte, n int) (links, error) {
	r := numbers{rest: data}
	count := int(r.next())
	if r.bad || count == 0 || count > n {
		return links{}, errLinks
	}
	type extent struct{ next, end, width uint32 }
	extents := make([]extent, 0, 8)
	total := uint32(0)
	for range count {
		size := r.next()
		extents = append(extents, extent{total, total + size, r.next()})
		if total += size; r.bad || int(total) > len(r.rest) {
			return links{}, errLinks
		}
	}
	split := len(r.rest) - int(total)
	l := links{values: r.rest[split:]}
	r.rest = r.rest[:split]
	if count == 1 && extents[0].width > 0 {
		if l.length = extents[0].width - 1; uint64(l.length)*uint64(n) != uint64(total) || split > 0 {
			return links{}, errLinks
		}
		return l, nil
	}

	// Until the lengths are read, the start of a span holds the number of its miniblock.
	l.spans = make([]span, n)
	if count > 1 {
		l.starts = make([]uint32, count)
		for i, e := range extents {
			l.starts[i] = e.next
		}
		for i := range l.spans {
			if l.spans[i].start = r.next(); int(l.spans[i].start) >= count {
				return links{}, errLinks
			}
		}
	}
	for i, s := range l.spans {
		e := &extents[s.start]
		length := e.width - 1
		if e.width == 0 {
			length = r.next()
		}
		if length > e.end-e.next {
			return links{}, errLinks
		}
		l.spans[i] = span{e.next, e.next + length}
		e.next += length
	}
	if r.bad || len(r.rest) > 0 || slices.ContainsFunc(extents, func(e extent) bool { return e.next != e.end }) {
		return links{}, errLinks
	}
	return l, nil
}

// numbers reads uvarints. One that is malformed or over MaxBlockSize reads as zero,
// and sets bad.
type numbers struct {
	rest []byte
	bad  bool
}

func (r *numbers) next() uint32 {
	x, n := binary.Uvarint(r.rest)
	if n <= 0 || x > MaxBlockSize {
		r.bad = true
		return 0
	}
	r.rest = r.rest[n:]
	return uint32(x)
}
