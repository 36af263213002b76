package sstable

import (
	"bytes"
	"sort"

	"github.com/kilnsim/kiln/internal/codec"
	"github.com/kilnsim/kiln/internal/storage/entry"
)

// A cursor reads a block only when it must go inside. On a block's first entry it
// rests on the key in the index.
type cursor struct {
	r     *Reader
	sweep *window // nil to use the caches

	at      int    // the block it is in
	resting bool   // on that block's first entry, wherever keys is
	loaded  int    // the block that keys is in, or -1
	block   *block // that one
	keys    codec.Cursor
	target  entry.Key
	cached  rowCursor // stands in for this one
}

// A Room holds the cursors of one read, and then lends their memory to the next. The zero value is ready.
type Room struct {
	cursors []*cursor
	used    int
}

// next returns a cursor that rests on a block.
func (room *Room) next(r *Reader, block int) *cursor {
	if room.used == len(room.cursors) {
		room.cursors = append(room.cursors, new(cursor))
	}
	c := room.cursors[room.used]
	room.used++
	c.r, c.at, c.resting, c.loaded = r, block, true, -1
	return c
}

// Clear ends the use of the cursors, and of all that was read through them.
func (room *Room) Clear() {
	for _, c := range room.cursors[:room.used] {
		c.enter(nil, -1)
		c.r, c.cached = nil, rowCursor{}
	}
	room.used = 0
}

// enter lets go of the cursor's block, and takes over another or none.
func (c *cursor) enter(b *block, number int) {
	if c.block != nil {
		if c.block.Size() > largestSpare {
			c.keys = codec.Cursor{} // which would keep it
		}
		c.block.release()
	}
	if c.block, c.loaded = b, number; b != nil {
		c.keys.Reset(&b.Block)
	}
}

func (c *cursor) restOn(block int) (*entry.Key, error) {
	if c.at, c.resting = block, true; block == len(c.r.index) {
		return nil, nil
	}
	return &c.r.index[block].first, nil
}

func (c *cursor) load(number int) (err error) {
	if c.at, c.resting = number, false; c.loaded == number {
		return nil
	}
	var b *block
	if c.sweep != nil {
		b, err = c.sweep.block(c.r, number)
	} else {
		b, _, err = c.r.block(number)
	}
	if err == nil {
		c.enter(b, number)
	}
	return err
}

// wake puts keys where the cursor is.
func (c *cursor) wake() error {
	if !c.resting {
		return nil
	}
	return c.goInside()
}

func (c *cursor) goInside() error {
	if err := c.load(c.at); err != nil {
		return err
	}
	if !c.keys.First() {
		return c.damaged(c.keys.Err())
	}
	return nil
}

// damaged reports a block that passed its checksum, and so was written wrong.
func (c *cursor) damaged(cause error) error {
	reason := "a block does not match the index"
	if cause != nil {
		reason = cause.Error()
	}
	return c.r.corrupt(c.r.index[c.at].offset, reason)
}

// stepped finishes a move forward in a block, which may have run off its end.
func (c *cursor) stepped(ok bool) (*entry.Key, error) {
	if ok {
		return c.keys.Key(), nil
	} else if err := c.keys.Err(); err != nil {
		return nil, c.damaged(err)
	}
	return c.restOn(c.at + 1)
}

// Seek makes sure that a later key is in a later place. In a block whose keys are out
// of order, a caller could otherwise go round for ever.
func (c *cursor) Seek(k *entry.Key) (*entry.Key, error) {
	if c.resting || codec.Compare(c.keys.Key(), k) >= 0 {
		return c.seek(k)
	}
	block, index := c.at, c.keys.Index()
	found, err := c.seek(k)
	if err == nil && (c.at < block || c.at == block && (c.resting || c.keys.Index() <= index)) {
		c.at = block
		return nil, c.damaged(nil)
	}
	return found, err
}

func (c *cursor) seek(k *entry.Key) (*entry.Key, error) {
	index, i := c.r.index, c.at
	if i == len(index) || codec.Compare(&index[i].first, k) >= 0 || codec.Compare(&index[i].last, k) < 0 {
		if i = c.r.find(k); i == len(index) || codec.Compare(&index[i].first, k) >= 0 {
			return c.restOn(i)
		}
	}
	if err := c.load(i); err != nil {
		return nil, err
	}
	if !c.keys.Seek(k) || codec.Compare(c.keys.Key(), k) < 0 {
		return nil, c.damaged(c.keys.Err())
	}
	return c.keys.Key(), nil
}

func (c *cursor) Next() (*entry.Key, error) {
	if err := c.wake(); err != nil {
		return nil, err
	}
	if c.keys.Next() {
		return c.keys.Key(), nil
	}
	return c.stepped(false)
}

func (c *cursor) NextRow() (*entry.Key, error) {
	h := &c.r.index[c.at]
	row := h.first.Row
	if !c.resting {
		row = c.keys.Key().Row
	}
	if bytes.Equal(row, h.last.Row) {
		c.target.Row = append(append(c.target.Row[:0], row...), 0)
		return c.Seek(&c.target)
	}
	if err := c.wake(); err != nil {
		return nil, err
	}
	return c.stepped(c.keys.NextRow())
}

func (c *cursor) Value() ([]byte, error) {
	if err := c.wake(); err != nil {
		return nil, err
	}
	value, err := c.keys.Value()
	if err != nil {
		return nil, c.damaged(err)
	}
	return value, nil
}

func (c *cursor) RowBefore(row []byte) ([]byte, error) {
	index := c.r.index
	i := sort.Search(len(index), func(i int) bool { return entry.Beyond(index[i].first.Row, row) }) - 1
	if i < 0 {
		return nil, nil
	} else if last := index[i].last.Row; !entry.Beyond(last, row) {
		return last, nil
	}
	if err := c.load(i); err != nil {
		return nil, err
	}
	c.target.Row = append(c.target.Row[:0], row...)
	if !c.keys.SeekBefore(&c.target) {
		return nil, c.damaged(c.keys.Err())
	}
	return c.keys.Key().Row, nil
}

func (c *cursor) MayDelete(row, family []byte) bool {
	i := c.r.find(&entry.Key{Row: row, Family: family})
	return i < len(c.r.index) && c.r.index[i].hasMarker && c.r.bloom.admitsMarker(row, family)
}
