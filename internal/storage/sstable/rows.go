package sstable

import (
	"bytes"
	"sort"
	"unsafe"

	"github.com/kilnsim/kiln/internal/codec"
	"github.com/kilnsim/kiln/internal/storage/entry"
)

// The scan cache holds what a file has of a row, decoded, for reads of that one row.
// It takes only rows that lie in one block, so filling it costs no further read.
const maxCachedRow = 16 << 10

// The scan cache takes each row whose block had to be read, but only one in admitEvery of
// those whose block was at hand. A row that is often read soon gets in, and reads
// that are spread wide do not pay for copies which would be gone before their next turn.
const admitEvery = 32

type rowID struct{ file, hash uint64 }

type cachedRow struct {
	row      []byte
	tooLarge bool
	entries  []cachedEntry
}

type cachedEntry struct {
	key   entry.Key
	value []byte
}

// selectRow needs c to rest on the only block that may have the row.
func (c *cursor) selectRow(row []byte) (entry.Cursor, error) {
	shared, id := c.r.shared, rowID{c.r.id, codec.BloomHash(row)}
	cached, ok := shared.Rows.Get(id)
	if !ok || !bytes.Equal(cached.row, row) {
		b, inMemory, err := c.r.block(c.at)
		if err != nil {
			return nil, err
		}
		if c.enter(b, c.at); inMemory && shared.warmReads.Add(1)%admitEvery != 0 {
			return c, nil
		}
		var size int
		if cached, size, err = c.decodeRow(row); err != nil {
			return nil, err
		}
		shared.Rows.Put(id, cached, size)
	}
	switch {
	case cached.tooLarge:
		return c, nil
	case len(cached.entries) == 0:
		return nil, nil
	}
	c.cached = rowCursor{entries: cached.entries}
	return &c.cached, nil
}

func (c *cursor) decodeRow(row []byte) (_ *cachedRow, size int, err error) {
	cached := &cachedRow{row: bytes.Clone(row)}
	bare := int(unsafe.Sizeof(*cached)) + len(row)
	k, err := c.Seek(&entry.Key{Row: cached.row})
	for ; k != nil && bytes.Equal(k.Row, row); k, err = c.Next() {
		value, err := c.Value()
		if err != nil {
			return nil, 0, err
		}
		family, column := len(k.Family), len(k.Family)+len(k.Qualifier)
		if size += int(unsafe.Sizeof(cachedEntry{})) + column + len(value); size > maxCachedRow {
			cached.tooLarge, cached.entries = true, nil
			return cached, bare, nil
		}
		own := append(append(append(make([]byte, 0, column+len(value)), k.Family...), k.Qualifier...), value...)
		e := cachedEntry{*k, own[column:]}
		e.key.Row, e.key.Family, e.key.Qualifier = cached.row, own[:family], own[family:column]
		cached.entries = append(cached.entries, e)
	}
	return cached, bare + size, err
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
