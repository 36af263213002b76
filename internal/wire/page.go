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
	row, family, qualifier []byte // of the last cell, within data
}

// Add appends a cell.
func (w *PageWriter) Add(row, family, qualifier []byte, timestamp int64, label string, value []byte) {
	flagsAt := len(w.data)
	if need := len(row) + len(family) + len(qualifier) + len(label) + len(value) + 32; need > cap(w.data)-flagsAt {
		w.data = slices.Grow(w.data, max(need, flagsAt, 1<<10)) // append alone grows by quarters
	}
	w.data = append(w.data, 0)
	data, flags := w.data, byte(0)
	if !bytes.Equal(w.row, row) {
		data, flags = appendBytes(data, row), hasRow
		w.row = data[len(data)-len(row):]
	}
	if !bytes.Equal(w.family, family) {
		data, flags = appendBytes(data, family), flags|hasFamily
		w.family = data[len(data)-len(family):]
	}
	if !bytes.Equal(w.qualifier, qualifier) {
		data, flags = appendBytes(data, qualifier), flags|hasQualifier
		w.qualifier = data[len(data)-len(qualifier):]
	}
	if label != "" {
		data, flags = appendBytes(data, []byte(label)), flags|hasLabel
	}
	data[flagsAt] = flags
	w.data = appendBytes(appendTimestamp(data, uint64(timestamp)), value)
}

// appendTimestamp is binary.AppendUvarint, with no loop for the times from 1987 to 4253, which take 8 bytes.
func appendTimestamp(dst []byte, t uint64) []byte {
	if t>>49 == 0 || t>>56 != 0 {
		return binary.AppendUvarint(dst, t)
	}
	t = t&0xfffffff | t>>28<<32
	t = t&0x00003fff00003fff | t&0x0fffc0000fffc000<<2
	t = t&0x007f007f007f007f | t&0x3f803f803f803f80<<1
	return binary.LittleEndian.AppendUint64(dst, t|0x0080808080808080)
}

func appendBytes(dst, b []byte) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(b))), b...)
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
