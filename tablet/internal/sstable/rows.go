package sstable

import (
	"bytes"
	"sort"
	"unsafe"

	"github.com/kilnsim/kiln/codec"
	"github.com/kilnsim/kiln/tablet/internal/entry"
)

// The scan cache holds what a file has of a row, decoded, for reads of that one row.
// It takes only rows that lie in one block, so filling it costs no further read.
const maxCachedRow = 16 << 10

type rowID struct {
	file uint64
	row  string
}

// A cachedRow is nil for a row that is too large.
type cachedRow struct{ entries []cachedEntry }

type cachedEntry struct {
	key   entry.Key
	value []byte
}

func (r *Reader) selectRow(row []byte) (entry.Cursor, error) {
	cached, ok := r.shared.Rows.Get(rowID{r.id, string(row)})
	if !ok {
		c := r.cursor()
		var size int
		var err error
		if cached, size, err = decodeRow(c, row); err != nil {
			return nil, err
		}
		if r.shared.Rows.Put(rowID{r.id, string(row)}, cached, 2*len(row)+size); cached == nil {
			return c, nil // which has the block, whether or not the cache took it
		}
	}
	switch {
	case cached == nil:
		return r.cursor(), nil
	case len(cached.entries) == 0:
		return nil, nil
	}
	return &rowCursor{entries: cached.entries}, nil
}

func decodeRow(c *cursor, row []byte) (_ *cachedRow, size int, err error) {
	cached := new(cachedRow)
	k, err := c.Seek(&entry.Key{Row: row})
	for row = bytes.Clone(row); k != nil && bytes.Equal(k.Row, row); k, err = c.Next() {
		value, err := c.Value()
		if err != nil {
			return nil, 0, err
		}
		family, column := len(k.Family), len(k.Family)+len(k.Qualifier)
		if size += int(unsafe.Sizeof(cachedEntry{})) + column + len(value); size > maxCachedRow {
			return nil, 0, nil
		}
		own := append(append(append(make([]byte, 0, column+len(value)), k.Family...), k.Qualifier...), value...)
		e := cachedEntry{*k, own[column:]}
		e.key.Row, e.key.Family, e.key.Qualifier = row, own[:family], own[family:column]
		cached.entries = append(cached.entries, e)
	}
	return cached, size, err
}

// A rowCursor is on a source that has a single row.
type rowCursor struct {
	entries []cachedEntry
	at      int
}

func (c *rowCursor) moveTo(i int) (*entry.Key, error) {
	if c.at = i; i == len(c.entries) {
		return nil, nil
	}
	return &c.entries[i].key, nil
}

func (c *rowCursor) Seek(k *entry.Key) (*entry.Key, error) {
	return c.moveTo(sort.Search(len(c.entries), func(i int) bool { return codec.Compare(&c.entries[i].key, k) >= 0 }))
}

func (c *rowCursor) Next() (*entry.Key, error)    { return c.moveTo(c.at + 1) }
func (c *rowCursor) NextRow() (*entry.Key, error) { return c.moveTo(len(c.entries)) }
func (c *rowCursor) Value() ([]byte, error)       { return c.entries[c.at].value, nil }
func (*rowCursor) MayDelete(_, _ []byte) bool     { return true }

func (c *rowCursor) RowBefore(row []byte) ([]byte, error) {
	if only := c.entries[0].key.Row; !entry.Beyond(only, row) {
		return only, nil
	}
	return nil, nil
}
