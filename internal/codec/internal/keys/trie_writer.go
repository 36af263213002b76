package keys

import (
	"encoding/binary"
	"slices"
)

// A trieWriter holds a block's keys until Finish, as widths depend on all of them.
type trieWriter struct {
	cells                []cell
	families, qualifiers nameSet
	spans                [fieldCount]span // a name's is set by Finish, and a row counts once it has ended

	rows      nameList
	rowStarts []int // the ordinal of each row's first key
	rowShape  treeShape
	row       []byte // the latest
	path      []int  // the depths at which nodes end on the way to it

	// Kept only to be used again.
	builders [3]treeBuilder
	list     nameList
	numbers  []int32
	offsets  [2][]uint64
}

type cell struct {
	family, qualifier int32 // numbers in the nameSets
	kind              uint8
	timestamp         int64
	sequence          uint64
}

// A span is the least and greatest value of a field.
type span struct {
	least, greatest uint64
	started         bool
}

func (s *span) include(v uint64) {
	if !s.started {
		*s = span{v, v, true}
	}
	s.least, s.greatest = min(s.least, v), max(s.greatest, v)
}

func (s *span) width() int { return widthOf(s.greatest - s.least) }

// signBit, flipped, makes timestamps sort as unsigned numbers.
const signBit = 1 << 63

func (w *trieWriter) Add(k *Key) {
	if shared := sharedLen(w.row, k.Row); len(w.cells) == 0 || shared < len(k.Row) {
		w.addRow(k.Row, shared)
	}
	w.spans[kindField].include(uint64(k.Kind))
	w.spans[timestampField].include(uint64(k.Timestamp) ^ signBit)
	w.spans[sequenceField].include(k.Sequence)
	w.cells = append(w.cells, cell{w.families.add(k.Family), w.qualifiers.add(k.Qualifier), k.Kind, k.Timestamp, k.Sequence})
}

func (w *trieWriter) addRow(row []byte, shared int) {
	splits := false
	if len(w.cells) > 0 {
		w.spans[rowKeysField].include(w.lastRowKeys())
		for len(w.path) > 0 && w.path[len(w.path)-1] > shared {
			w.path = w.path[:len(w.path)-1]
		}
		if splits = len(w.path) == 0 || w.path[len(w.path)-1] < shared; splits {
			w.path = append(w.path, shared)
		}
	}
	w.path = append(w.path, len(row))
	w.rowShape.add(len(row), shared, splits)
	w.rows.add(row, shared)
	w.rowStarts = append(w.rowStarts, len(w.cells))
	w.row = append(w.row[:shared], row[shared:]...)
}

func (w *trieWriter) lastRowStart() int   { return w.rowStarts[len(w.rowStarts)-1] }
func (w *trieWriter) lastRowKeys() uint64 { return uint64(len(w.cells) - w.lastRowStart()) }

func (w *trieWriter) Size() int {
	if len(w.cells) == 0 {
		return 0
	}
	rowKeys := w.spans[rowKeysField]
	rowKeys.include(w.lastRowKeys())
	const restOfHeader = 24
	size := restOfHeader + padding + w.rowShape.size(0, widthOf(uint64(w.lastRowStart()))+rowKeys.width()) +
		uvarintLen(w.spans[timestampField].least^signBit) + uvarintLen(w.spans[sequenceField].least)
	cellWidth := w.spans[kindField].width() + w.spans[timestampField].width() + w.spans[sequenceField].width()
	for _, shape := range [...]*treeShape{&w.families.shape, &w.qualifiers.shape} {
		// Both a cell and a link to a parent must be able to reach the last node.
		width := 0
		for widthOf(uint64(shape.size(width, 0)*(shape.names-1)/shape.names)) > width {
			width++
		}
		size += shape.size(width, 0)
		cellWidth += width
	}
	return size + len(w.cells)*cellWidth
}

func (w *trieWriter) Finish(dst []byte) []byte {
	w.spans[rowKeysField].include(w.lastRowKeys())
	ordinalWidth := widthOf(uint64(w.lastRowStart()))
	w.buildRows(ordinalWidth)
	w.buildNames(&w.families, familyField)
	w.buildNames(&w.qualifiers, qualifierField)

	var widths [fieldCount]int
	var least [fieldCount]uint64
	for i := range w.spans {
		widths[i], least[i] = w.spans[i].width(), w.spans[i].least
	}
	least[timestampField] ^= signBit

	dst = binary.AppendUvarint(dst, uint64(len(w.cells)))
	for i := range fieldCount {
		dst = binary.AppendUvarint(append(dst, byte(widths[i])), least[i])
	}
	for i, linkWidth := range [...]int{ordinalWidth, w.builders[1].parentWidth, w.builders[2].parentWidth} {
		b := &w.builders[i]
		dst = append(binary.AppendUvarint(dst, uint64(b.size)), byte(b.depthWidth), byte(linkWidth))
	}
	for i := range w.builders {
		dst = append(dst, w.builders[i].bytes()...)
	}
	for _, c := range w.cells {
		dst = appendFixed(dst, w.offsets[familyField][c.family]-least[familyField], widths[familyField])
		dst = appendFixed(dst, w.offsets[qualifierField][c.qualifier]-least[qualifierField], widths[qualifierField])
		dst = appendFixed(dst, uint64(c.kind)-least[kindField], widths[kindField])
		dst = appendFixed(dst, uint64(c.timestamp)-least[timestampField], widths[timestampField])
		dst = appendFixed(dst, c.sequence-least[sequenceField], widths[sequenceField])
	}
	w.reset()
	return append(dst, make([]byte, padding)...)
}

func (w *trieWriter) buildRows(ordinalWidth int) {
	w.rowStarts = append(w.rowStarts, len(w.cells))
	keys := &w.spans[rowKeysField]
	w.builders[0].build(&w.rows, func(dst []byte, i int) []byte {
		dst = appendFixed(dst, uint64(w.rowStarts[i]), ordinalWidth)
		return appendFixed(dst, uint64(w.rowStarts[i+1]-w.rowStarts[i])-keys.least, keys.width())
	})
}

// buildNames builds the tree of the families or the qualifiers, and notes the
// offset of each name.
func (w *trieWriter) buildNames(set *nameSet, field int) {
	w.list.reset()
	w.numbers = set.list(&w.list, w.numbers[:0])
	b := &w.builders[1+field]
	b.buildLinked(&w.list)
	offsets := slices.Grow(w.offsets[field][:0], len(w.numbers))[:len(w.numbers)]
	for i, number := range w.numbers {
		offsets[number] = uint64(b.offset(i))
		w.spans[field].include(offsets[number])
	}
	w.offsets[field] = offsets
}

func (w *trieWriter) reset() {
	w.families.reset()
	w.qualifiers.reset()
	w.rows.reset()
	w.cells, w.rowStarts, w.row, w.path = w.cells[:0], w.rowStarts[:0], w.row[:0], w.path[:0]
	w.spans, w.rowShape = [fieldCount]span{}, treeShape{}
}
