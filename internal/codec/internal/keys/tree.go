package keys

import (
	"bytes"
	"slices"
	"sort"
)

// A tree is a set of names (rows, families or qualifiers) as a trie. A name is the
// tokens on the path from the root to a terminal node. A node is a leaf (terminal,
// with no children), a nub (terminal, with children) or a branch (not terminal).
//
//	node:     head (1) | depth | payload | [token length - 31] | token | [children]
//	head:     bits 0-4: token length, or 31 if the rest of it follows
//	          bit 5:    terminal
//	          bits 6-7: the width of a child's offset: 0 for a leaf, or 1, 2, or 3 for 4
//	children: count - 1 (1) | first byte of each child's token | offset of each child
//
// The depth is where the token begins in a name. It and the payload have widths
// that are set for the whole tree. A child's offset counts from the end of its
// parent.
//
// Nodes are in preorder, which has two uses. Their offsets sort as their names do,
// so an offset can stand for a name in comparisons. And with the depth, the next
// name comes from the next nodes alone: a cursor needs no stack, however deep the
// tree.
//
// In the tree of rows only a terminal node has a payload: the ordinal of the row's
// first key, and its number of keys. In the other trees the payload of every node
// is the distance back to its parent.
type tree struct {
	data      []byte // goes on for at least 8 bytes after the nodes
	size      int
	depthMask uint64
	linkMask  uint64 // of the ordinal or the distance
	linkAt    int    // in a node
	lengths   [2]int // of a node up to the end of its payload: a branch, and a terminal
}

const (
	longToken   = 31
	terminalBit = 1 << 5
	widthShift  = 6
)

func childWidth(head byte) int { return 1 << (head >> widthShift) >> 1 }

// token returns the head of the node at an offset, and the bounds of its token,
// which end at bad if there is no such node.
func (t *tree) token(at int) (head byte, from, to int) {
	if uint(at) >= uint(t.size) {
		return 0, 0, bad
	}
	head = t.data[at]
	from = at + t.lengths[head/terminalBit&1]
	n := uint64(head & longToken)
	if n == longToken {
		var more uint64
		if more, from = uvarint(t.data, from); from == bad || more > uint64(t.size) {
			return 0, 0, bad
		}
		n += more
	}
	if to = from + int(n); to > t.size {
		return 0, 0, bad
	}
	return head, from, to
}

func (t *tree) depth(at int) uint64 { return fixed(t.data, at+1, t.depthMask) }
func (t *tree) link(at int) uint64  { return fixed(t.data, at+t.linkAt, t.linkMask) }

// A fan is the children of a node.
type fan struct {
	labels int // the offset of their first bytes
	count  int
	width  int
	end    int // of the node: beyond the tree's size if the node is malformed
}

// fan reads the children that follow the token of a node other than a leaf.
func (t *tree) fan(head byte, tokenEnd int) fan {
	count, width := int(t.data[tokenEnd])+1, childWidth(head)
	return fan{tokenEnd + 1, count, width, tokenEnd + 1 + count*(1+width)}
}

// child is always after its parent, so no descent is endless.
func (t *tree) child(f fan, i int) int {
	return f.end + int(fixed(t.data, f.labels+f.count+i*f.width, maskOf(f.width)))
}

// find returns an offset that divides the nodes of names less than name from the
// others, or bad. It is that of a node, or the tree's size. If exact, it is the
// name's own node.
func (t *tree) find(name []byte) (at int, exact bool) {
	after := t.size // the end of the subtree at hand
	for {
		head, from, to := t.token(at)
		if to == bad {
			return bad, false
		}
		token := t.data[from:to]
		if n := sharedLen(token, name); n < len(token) {
			if n == len(name) || token[n] > name[n] {
				return at, false
			}
			return after, false
		}
		if name = name[len(token):]; len(name) == 0 {
			return at, head&terminalBit != 0
		}
		if childWidth(head) == 0 {
			return after, false
		}
		f := t.fan(head, to)
		if f.end > t.size {
			return bad, false
		}
		labels := t.data[f.labels : f.labels+f.count]
		i := bytes.IndexByte(labels, name[0])
		if i < 0 {
			if i = sort.Search(f.count, func(i int) bool { return labels[i] > name[0] }); i < f.count {
				return t.child(f, i), false
			}
			return after, false
		}
		if at = t.child(f, i); i+1 < f.count {
			after = t.child(f, i+1)
		}
	}
}

// advance reads from the node at an offset up to a terminal one, whose offset and
// end it returns. It spells that node's name over *name, which must already be
// right up to the first node's depth.
func (t *tree) advance(name *[]byte, at int) (node, end int) {
	for {
		head, from, end := t.token(at)
		if end == bad || t.depth(at) > uint64(len(*name)) {
			return bad, bad
		}
		*name = splice(*name, int(t.depth(at)), t.data[from:], end-from)
		if childWidth(head) != 0 {
			end = t.fan(head, end).end
		}
		if head&terminalBit != 0 {
			return at, end
		}
		at = end
	}
}

// rightmost is like advance, but goes to the last node under the one given.
func (t *tree) rightmost(name *[]byte, at int) (node, end int) {
	for {
		head, from, to := t.token(at)
		if to == bad || childWidth(head) == 0 {
			return t.advance(name, at)
		}
		f := t.fan(head, to)
		if f.end > t.size || t.depth(at) > uint64(len(*name)) {
			return bad, bad
		}
		*name = splice(*name, int(t.depth(at)), t.data[from:], to-from)
		at = t.child(f, f.count-1)
	}
}

// retreat is like advance, but goes to the name before *name. The tree must have
// both.
func (t *tree) retreat(name *[]byte) (node, end int) {
	// What comes before is the deepest nub or left sibling on the path to the name.
	before, sibling := bad, false
	for at, depth := 0, 0; ; {
		head, from, to := t.token(at)
		if to == bad {
			return bad, bad
		}
		if depth += to - from; depth >= len(*name) {
			break
		}
		f := t.fan(head, to)
		if f.end > t.size {
			return bad, bad
		}
		switch i := bytes.IndexByte(t.data[f.labels:f.labels+f.count], (*name)[depth]); {
		case i < 0 || f.width == 0:
			return bad, bad
		case i > 0:
			before, sibling, at = t.child(f, i-1), true, t.child(f, i)
		case head&terminalBit != 0:
			before, sibling, at = at, false, f.end
		default:
			at = f.end
		}
	}
	if sibling {
		return t.rightmost(name, before)
	}
	return t.advance(name, before)
}

// spell writes the name of a node over *name by following parents. *name holds the
// name of the node held, unless that is bad.
func (t *tree) spell(name *[]byte, node, held int) bool {
	_, from, to := t.token(node)
	if to == bad || t.depth(node) > uint64(t.size) {
		return false
	}
	depth := int(t.depth(node))
	if depth > cap(*name) {
		*name = slices.Grow(*name, depth)
	}
	*name = splice(*name, depth, t.data[from:], to-from)
	for at := node; depth > 0; {
		parent := at - int(t.link(at))
		if parent <= held && held < node {
			break // it is an ancestor of held too, so the rest is in place
		}
		_, from, to := t.token(parent)
		if to <= from || to-from > depth {
			return false
		}
		depth -= to - from
		copy((*name)[depth:], t.data[from:to])
		at = parent
	}
	return true
}
