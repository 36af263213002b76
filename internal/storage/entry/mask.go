package entry

import (
	"bytes"
	"slices"
)

// Mask returns a cursor on those entries of c that are in a range of rows, and in
// one of the given families, which must be sorted.
func Mask(c Cursor, start, end []byte, families []string) Cursor {
	return &mask{Cursor: c, start: start, end: end, families: families}
}

type mask struct {
	Cursor
	start, end []byte
	families   []string
}

func (m *mask) settle(k *Key, err error) (*Key, error) {
	for k != nil && !Beyond(k.Row, m.end) {
		if _, ok := slices.BinarySearch(m.families, string(k.Family)); ok {
			return k, nil
		}
		k, err = m.Cursor.Seek(&Key{Row: bytes.Clone(k.Row), Family: append(bytes.Clone(k.Family), 0)})
	}
	return nil, err
}

func (m *mask) Seek(k *Key) (*Key, error) {
	if bytes.Compare(k.Row, m.start) < 0 {
		k = &Key{Row: m.start}
	}
	return m.settle(m.Cursor.Seek(k))
}

func (m *mask) Next() (*Key, error)    { return m.settle(m.Cursor.Next()) }
func (m *mask) NextRow() (*Key, error) { return m.settle(m.Cursor.NextRow()) }

func (m *mask) RowBefore(row []byte) ([]byte, error) {
	if len(row) == 0 || Beyond(row, m.end) {
		row = m.end
	}
	row, err := m.Cursor.RowBefore(row)
	if bytes.Compare(row, m.start) < 0 {
		return nil, err
	}
	return row, err
}
