package wire

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/kilnsim/kiln/table"
)

// A page's cells are packed by hand, since a message for each would cost more than
// reading them does:
//
//	cell: flags (1) | [row] | [family] | [qualifier] | [label] | timestamp | value
//
// The timestamp is an unsigned varint, and the other fields are such a length and
// then bytes. A flag says that its field is there. Without it the row, family or
// qualifier is that of the cell before, and the label is empty.
const (
	hasRow = 1 << iota
	hasFamily
	hasQualifier
	hasLabel
)

// A PageWriter packs cells. The zero value is ready.
type PageWriter struct {
	data                   []byte
	row, family, qualifier extent // of the last cell
}

// An extent is part of a page. Unlike a slice, it is stored without a word to the garbage collector.
type extent struct{ start, end int }

// holds looks first at the last byte, which is where sorted names tend to differ.
func (e extent) holds(page, name []byte) bool {
	n := len(name)
	return e.end-e.start == n && (n == 0 || page[e.end-1] == name[n-1] && (n == 1 || bytes.Equal(page[e.start:e.end], name)))
}

// Add appends a cell.
func (w *PageWriter) Add(row, family, qualifier []byte, timestamp int64, label string, value []byte) {
	const numbers = 1 + 6*binary.MaxVarintLen64
	flagsAt := len(w.data)
	if need := len(row) + len(family) + len(qualifier) + len(label) + len(value) + numbers; need > cap(w.data)-flagsAt {
		w.data = slices.Grow(w.data, max(need, flagsAt, 1<<10)) // append alone grows by quarters
	}
	page, at, flags := w.data[:cap(w.data)], flagsAt+1, byte(0)
	if !w.row.holds(page, row) {
		at, flags = putBytes(page, at, row), hasRow
		w.row = extent{at - len(row), at}
	}
	if !w.family.holds(page, family) {
		at, flags = putBytes(page, at, family), flags|hasFamily
		w.family = extent{at - len(family), at}
	}
	if !w.qualifier.holds(page, qualifier) {
		at, flags = putBytes(page, at, qualifier), flags|hasQualifier
		w.qualifier = extent{at - len(qualifier), at}
	}
	if label != "" {
		at, flags = putBytes(page, at, []byte(label)), flags|hasLabel
	}
	page[flagsAt] = flags
	at += putTimestamp(page[at:], uint64(timestamp))
	w.data = w.data[:putBytes(page, at, value)]
}

// putTimestamp is binary.PutUvarint, with no loop for the times from 1987 to 4253, which take 8 bytes.
func putTimestamp(dst []byte, t uint64) int {
	if t>>49 == 0 || t>>56 != 0 {
		return binary.PutUvarint(dst, t)
	}
	t = t&0xfffffff | t>>28<<32
	t = t&0x00003fff00003fff | t&0x0fffc0000fffc000<<2
	t = t&0x007f007f007f007f | t&0x3f803f803f803f80<<1
	binary.LittleEndian.PutUint64(dst, t|0x0080808080808080)
	return 8
}

// putBytes returns the offset after what it wrote.
func putBytes(page []byte, at int, b []byte) int {
	at += binary.PutUvarint(page[at:], uint64(len(b)))
	return at + copy(page[at:], b)
}

// Len is the size of the cells so far.
func (w *PageWriter) Len() int { return len(w.data) }

// Bytes returns the cells so far, which are valid until Reset.
func (w *PageWriter) Bytes() []byte { return w.data }

// Reset begins another page in the same memory.
func (w *PageWriter) Reset() { *w = PageWriter{data: w.data[:0]} }

// Take returns the cells so far, and begins another page.
func (w *PageWriter) Take() []byte {
	data := w.data
	*w = PageWriter{}
	return data
}

var errBadPage = errors.New("the server sent a page that does not decode")

// ParsePage unpacks cells. Their values alias data.
func ParsePage(data []byte) (rows []table.Row, err error) {
	number := func() uint64 {
		v, n := binary.Uvarint(data)
		if n <= 0 {
			data, err = nil, errBadPage
			return 0
		}
		data = data[n:]
		return v
	}
	field := func() (b []byte) {
		if n := number(); n > uint64(len(data)) {
			data, err = nil, errBadPage
		} else {
			b, data = data[:n:n], data[n:]
		}
		return b
	}
	var cell table.Cell
	var cells, above []table.Cell // those of the present row, with room for later rows; those of the last
	for len(data) > 0 {
		flags := data[0]
		data = data[1:]
		if flags >= hasLabel<<1 || flags&hasRow == 0 && len(rows) == 0 {
			return nil, errBadPage
		}
		if flags&hasRow != 0 {
			rows = append(rows, table.Row{Key: string(field())})
			cells, above = cells[len(cells):], cells
		}
		var like table.Cell // rows tend to have the same columns, whose names then need no copy
		if len(cells) < len(above) {
			like = above[len(cells)]
		}
		if flags&hasFamily != 0 {
			cell.Family = stringLike(like.Family, field())
		}
		if flags&hasQualifier != 0 {
			cell.Qualifier = stringLike(like.Qualifier, field())
		}
		if cell.Label = ""; flags&hasLabel != 0 {
			cell.Label = string(field())
		}
		cell.Timestamp, cell.Value = table.Timestamp(number()), field()
		if len(cells) == cap(cells) { // guess that the rest are of this one's size
			cells = slices.Grow(cells, 1+min(len(data)/(len(cell.Value)+len(cell.Qualifier)+4), max(len(cells), 256)))
		}
		cells = append(cells, cell)
		rows[len(rows)-1].Cells = slices.Clip(cells)
	}
	if err != nil {
		return nil, err
	}
	return rows, nil
}

func stringLike(s string, b []byte) string {
	if s == string(b) {
		return s
	}
	return string(b)
}
