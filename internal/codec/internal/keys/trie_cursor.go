package keys

import (
	"bytes"
	"math"
)

type trieCursor struct {
	block             *trieBlock
	key               Key
	index             int
	rowFrom, rowTo    int // the ordinals of the row's keys
	nextNode          int // the offset after the row's node
	family, qualifier int // the nodes whose names the key holds, or bad
	valid             bool
	err               error
	buffers           keyBuffers
}

func (c *trieCursor) Key() *Key  { return &c.key }
func (c *trieCursor) Index() int { return c.index }
func (c *trieCursor) Err() error { return c.err }

func (c *trieCursor) fail() bool {
	c.err = ErrMalformed
	return c.leave()
}

func (c *trieCursor) leave() bool {
	c.valid = false
	return false
}

func (c *trieCursor) First() bool {
	if c.err != nil || !c.enterRow(c.block.rows.advance(&c.key.Row, 0)) || c.rowFrom != 0 {
		return c.fail()
	}
	return c.load(0)
}

func (c *trieCursor) Last() bool {
	if c.err != nil || !c.enterRow(c.block.rows.rightmost(&c.key.Row, 0)) || c.rowTo != c.block.count {
		return c.fail()
	}
	return c.load(c.rowTo - 1)
}

func (c *trieCursor) Next() bool {
	if c.valid && c.index+1 < c.rowTo {
		return c.load(c.index + 1)
	}
	return c.NextRow()
}

func (c *trieCursor) NextRow() bool { return c.valid && c.enterNextRow() && c.load(c.rowFrom) }

func (c *trieCursor) Prev() bool {
	if !c.valid || c.index == 0 {
		return c.leave()
	}
	if c.index == c.rowFrom && (!c.enterRow(c.block.rows.retreat(&c.key.Row)) || c.rowTo != c.index) {
		return c.fail()
	}
	return c.load(c.index - 1)
}

func (c *trieCursor) SeekBefore(k *Key) bool {
	if c.Seek(k) {
		c.Prev()
	} else {
		c.Last()
	}
	if c.valid && Compare(&c.key, k) >= 0 { // a reverse scan would never end
		return c.fail()
	}
	return c.valid
}

func (c *trieCursor) Seek(k *Key) bool {
	if c.err != nil {
		return false
	}
	if rows := &c.block.rows; !c.valid || !bytes.Equal(c.key.Row, k.Row) {
		at, exact := rows.find(k.Row)
		if at == rows.size {
			return c.leave()
		}
		// The path to that node, up to its depth, is a prefix of k's row.
		c.key.Row = append(c.key.Row[:0], k.Row...)
		if !c.enterRow(rows.advance(&c.key.Row, at)) {
			return false
		}
		if !exact {
			return c.load(c.rowFrom)
		}
	}
	return c.seekInRow(k)
}

func (c *trieCursor) seekInRow(k *Key) bool {
	b := c.block
	family, exact := findName(&b.families, k.Family, &c.key.Family, &c.family)
	qualifier := 0
	if exact {
		qualifier, exact = findName(&b.qualifiers, k.Qualifier, &c.key.Qualifier, &c.qualifier)
	}
	if family == bad || qualifier == bad {
		return c.fail()
	}
	if !exact {
		// The offset is that of a greater name, all of whose cells are greater than k.
		k = &Key{Timestamp: math.MaxInt64, Sequence: math.MaxUint64}
	}
	index := b.searchCells(c.rowFrom, c.rowTo, uint64(family), uint64(qualifier), k)
	return (index < c.rowTo || c.enterNextRow()) && c.load(index)
}

// findName is t.find. If the tree has the name it becomes the one held, since the
// cell that a seek ends at will probably have it, and copying is cheaper than spelling.
func findName(t *tree, name []byte, heldName *[]byte, heldNode *int) (at int, exact bool) {
	if at, exact = t.find(name); exact && at != *heldNode {
		*heldName, *heldNode = append((*heldName)[:0], name...), at
	}
	return at, exact
}

// enterRow takes the bounds of the node of the row that the key now holds.
func (c *trieCursor) enterRow(node, end int) bool {
	if node == bad {
		return c.fail()
	}
	b := c.block
	from, keys := int(b.rows.link(node)), b.fields[rowKeysField].read(b.rows.data, node)
	if from >= b.count || keys == 0 || keys > uint64(b.count-from) {
		return c.fail()
	}
	c.rowFrom, c.rowTo, c.nextNode = from, from+int(keys), end
	return true
}

func (c *trieCursor) enterNextRow() bool {
	from := c.rowTo
	if from == c.block.count {
		return c.leave()
	}
	return c.enterRow(c.block.rows.advance(&c.key.Row, c.nextNode)) && c.rowFrom == from || c.fail()
}

// load moves to a key of the row.
func (c *trieCursor) load(index int) bool {
	b := c.block
	cell := b.cells[index*b.cellWidth:]
	c.key.Kind = uint8(b.fields[kindField].read(cell, 0))
	c.key.Timestamp = int64(b.fields[timestampField].read(cell, 0))
	c.key.Sequence = b.fields[sequenceField].read(cell, 0)
	if node := int(b.fields[familyField].read(cell, 0)); node != c.family {
		if !b.families.spell(&c.key.Family, node, c.family) {
			return c.fail()
		}
		c.family = node
	}
	if node := int(b.fields[qualifierField].read(cell, 0)); node != c.qualifier {
		if !b.qualifiers.spell(&c.key.Qualifier, node, c.qualifier) {
			return c.fail()
		}
		c.qualifier = node
	}
	c.index, c.valid = index, true
	return true
}
