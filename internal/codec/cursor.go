package codec

import (
	"errors"
	"fmt"
	"slices"

	"github.com/kilnsim/kiln/internal/codec/internal/keys"
	"github.com/kilnsim/kiln/internal/codec/internal/longmatch"
)

// A Cursor moves over the entries of a block. Each move reports whether it is then at
// an entry. After false, Err tells damage from the end of the block, and only First,
// Last and the seeks lead back to an entry. A Cursor is not safe for concurrent use,
// and its copies are not independent.
type Cursor struct {
	block  *Block
	keys   keys.Cursor
	key    *Key // which keys updates in place
	valid  bool
	buffer []byte // holds the value of the last entry that needed decoding
	held   span   // where that came from
}

// Reset makes c a new cursor on b, with the memory that it has. A zero Cursor may be reset.
func (c *Cursor) Reset(b *Block) {
	c.block, c.keys, c.valid, c.held = b, b.keys.Reuse(c.keys), false, span{}
	c.key = c.keys.Key()
}

func (c *Cursor) moved(valid bool) bool {
	c.valid = valid
	return valid
}

// First moves to the first entry.
func (c *Cursor) First() bool { return c.moved(c.keys.First()) }

// Last moves to the last entry.
func (c *Cursor) Last() bool { return c.moved(c.keys.Last()) }

// Next moves to the next entry.
func (c *Cursor) Next() bool { return c.moved(c.keys.Next()) }

// Prev moves to the previous entry.
func (c *Cursor) Prev() bool { return c.moved(c.keys.Prev()) }

// NextRow moves to the first entry of the next row.
func (c *Cursor) NextRow() bool { return c.moved(c.keys.NextRow()) }

// Seek moves to the first entry at or after k.
func (c *Cursor) Seek(k *Key) bool { return c.moved(c.keys.Seek(k)) }

// SeekBefore moves to the last entry before k.
func (c *Cursor) SeekBefore(k *Key) bool { return c.moved(c.keys.SeekBefore(k)) }

// Key returns the current key. It is valid until the next move, so no part of it may
// be given to this cursor's seeks. It must not be changed or appended to.
func (c *Cursor) Key() *Key { return c.key }

// Index returns how many entries come before the current one.
func (c *Cursor) Index() int { return c.keys.Index() }

// Err returns the damage, if any, that stopped a move.
func (c *Cursor) Err() error { return c.keys.Err() }

// Value returns the current value, which is decoded only now. It is valid until the
// next move, and must not be changed.
func (c *Cursor) Value() ([]byte, error) {
	if !c.valid {
		return nil, errors.New("the cursor is at no entry")
	}
	b, ordinal := c.block, c.keys.Index()
	s := b.links.span(ordinal)
	stored := b.links.values[s.start:s.end:s.end]
	if !b.encoded || len(stored) == 0 {
		return stored, nil
	}
	if s != c.held {
		history := b.links.history(s)
		v, err := longmatch.Parse(stored, len(history), maxValueSize)
		if err != nil {
			return nil, fmt.Errorf("value %d: %w", ordinal, err)
		}
		if plain, ok := v.Plain(); ok {
			return plain, nil
		}
		c.buffer, c.held = v.Append(c.buffer[:0], history), s
	}
	return slices.Clip(c.buffer), nil
}
