package embedded

import "encoding/binary"

// The flags of a cell in a page. See docs/formats.md.
const (
	hasRow = 1 << iota
	hasFamily
	hasQualifier
	hasLabel
)

// eachCell walks a page in place. The client's wire.ParsePage makes rows that its caller
// may keep, which is no work of the engine's. A page that does not decode causes a panic.
func eachCell(page []byte, visit func(row, qualifier, value []byte) error) error {
	var row, qualifier, value []byte
	for len(page) > 0 {
		flags := page[0]
		if page = page[1:]; flags&hasRow != 0 {
			row, page = field(page)
		}
		if flags&hasFamily != 0 {
			_, page = field(page)
		}
		if flags&hasQualifier != 0 {
			qualifier, page = field(page)
		}
		if flags&hasLabel != 0 {
			_, page = field(page)
		}
		_, n := binary.Uvarint(page) // the timestamp
		value, page = field(page[n:])
		if err := visit(row, qualifier, value); err != nil {
			return err
		}
	}
	return nil
}

func field(b []byte) (contents, rest []byte) {
	size, n := binary.Uvarint(b)
	return b[n : n+int(size)], b[n+int(size):]
}
