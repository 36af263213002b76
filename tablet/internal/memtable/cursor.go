package memtable

import (
	"bytes"
	"slices"

	"github.com/kilnsim/kiln/internal/codec"
	"github.com/kilnsim/kiln/internal/storage/entry"
)

// nearby is how many entries are tried one by one before a search from the top.
const nearby = 4

// A Cursor is an [entry.Cursor] on a memtable.
type Cursor struct {
	m    *Memtable
	upTo uint64
	at   *node
}

// stop moves to the first entry from n on that is old enough to be seen.
func (c *Cursor) stop(n *node) (*entry.Key, error) {
	for n != nil && n.key.Sequence > c.upTo {
		n = n.next.Load()
	}
	if c.at = n; n == nil {
		return nil, nil
	}
	return &n.key, nil
}

// Seek implements [entry.Cursor].
func (c *Cursor) Seek(k *entry.Key) (*entry.Key, error) {
	if n := c.at; n != nil && codec.Compare(&n.key, k) < 0 {
		for range nearby {
			if n = n.next.Load(); n == nil || codec.Compare(&n.key, k) >= 0 {
				return c.stop(n)
			}
		}
	}
	_, n := c.m.seek(k)
	return c.stop(n)
}

// Next implements [entry.Cursor].
func (c *Cursor) Next() (*entry.Key, error) { return c.stop(c.at.next.Load()) }

// NextRow implements [entry.Cursor].
func (c *Cursor) NextRow() (*entry.Key, error) {
	n, row := c.at, c.at.key.Row
	for range nearby {
		if n = n.next.Load(); n == nil || !bytes.Equal(n.key.Row, row) {
			return c.stop(n)
		}
	}
	_, n = c.m.seek(&entry.Key{Row: append(slices.Clip(row), 0)})
	return c.stop(n)
}

// Value implements [entry.Cursor].
func (c *Cursor) Value() ([]byte, error) { return c.at.value, nil }

// RowBefore may give a row whose entries are all too new, which then reads as empty.
func (c *Cursor) RowBefore(row []byte) ([]byte, error) {
	var key *entry.Key
	if len(row) > 0 {
		key = &entry.Key{Row: row}
	}
	if c.at, _ = c.m.seek(key); c.at == nil {
		return nil, nil
	}
	return c.at.key.Row, nil
}

// MayDelete implements [entry.Cursor].
func (*Cursor) MayDelete(_, _ []byte) bool { return true }
