package memtable

import (
	"bytes"
	"slices"

	"github.com/kilnsim/kiln/codec"
	"github.com/kilnsim/kiln/tablet/internal/entry"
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
		n = n.next[0].Load()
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
			if n = n.next[0].Load(); n == nil || codec.Compare(&n.key, k) >= 0 {
				return c.stop(n)
			}
		}
	}
	return c.stop(c.m.seek(k, new([maxHeight]*node)))
}

// Next implements [entry.Cursor].
func (c *Cursor) Next() (*entry.Key, error) { return c.stop(c.at.next[0].Load()) }

// NextRow implements [entry.Cursor].
func (c *Cursor) NextRow() (*entry.Key, error) {
	n, row := c.at, c.at.key.Row
	for range nearby {
		if n = n.next[0].Load(); n == nil || !bytes.Equal(n.key.Row, row) {
			return c.stop(n)
		}
	}
	return c.stop(c.m.seek(&entry.Key{Row: append(slices.Clip(row), 0)}, new([maxHeight]*node)))
}

// Value implements [entry.Cursor].
func (c *Cursor) Value() ([]byte, error) { return c.at.value, nil }

// RowBefore may give a row whose entries are all too new, which then reads as empty.
func (c *Cursor) RowBefore(row []byte) ([]byte, error) {
	var before [maxHeight]*node
	if len(row) == 0 {
		c.m.seek(nil, &before)
	} else {
		c.m.seek(&entry.Key{Row: row}, &before)
	}
	c.at = before[0]
	return c.at.key.Row, nil
}

// MayDelete implements [entry.Cursor].
func (*Cursor) MayDelete(_, _ []byte) bool { return true }
