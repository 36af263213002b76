package keys

import (
	"encoding/binary"
	"slices"
)

// A nameList is sorted, distinct names, each as what it adds to the one before.
// Those additions are exactly the tokens of their tree.
type nameList struct {
	names  []listedName
	tokens []byte
}

type listedName struct{ shared, length int }

func (l *nameList) add(name []byte, shared int) {
	l.names = append(l.names, listedName{shared, len(name)})
	l.tokens = append(l.tokens, name[shared:]...)
}

func (l *nameList) reset() { l.names, l.tokens = l.names[:0], l.tokens[:0] }

// A treeShape counts what goes into a tree, to estimate its size.
type treeShape struct {
	names, branches int
	tokenBytes      int
	longTokens      int
	depth           int // the greatest
}

// add counts a name that leaves the tree after shared bytes. It splits a token
// unless a node ends there.
func (s *treeShape) add(length, shared int, splits bool) {
	s.names++
	s.tokenBytes += length - shared
	s.depth = max(s.depth, shared)
	if splits {
		s.branches++
	}
	if length-shared >= longToken {
		s.longTokens++
	}
}

// size takes the widths of the payloads of all nodes and of terminal ones. It
// guesses that in a large tree an offset takes a byte and a quarter, as most
// subtrees are small.
func (s *treeShape) size(payload, terminalPayload int) int {
	nodes := s.names + s.branches
	children := max(nodes-1, 0)
	size := s.tokenBytes + s.longTokens + nodes*(1+widthOf(uint64(s.depth))+payload) +
		s.names*terminalPayload + s.branches + 2*children
	if size > 256 {
		size += children / 4
	}
	return size
}

// A treeBuilder writes a tree from its last node to its first, so that the offsets
// of a node's children are known when it is written. A place is a distance from
// the end of the tree, which does not change as the tree grows.
type treeBuilder struct {
	buffer  []byte // the tree is the last size bytes
	size    int
	orphans []orphan // nodes whose parent is yet to come, the first in order on top
	places  []int    // of the terminal node of each name
	node    []byte

	depthWidth  int
	parentWidth int
}

type orphan struct {
	depth, place int
	label        byte
}

func (b *treeBuilder) bytes() []byte { return b.buffer[len(b.buffer)-b.size:] }

// offset is that of the node of the ith name.
func (b *treeBuilder) offset(i int) int { return b.size - b.places[i] }

// buildLinked builds a tree whose payloads lead to parents.
func (b *treeBuilder) buildLinked(l *nameList) {
	for b.parentWidth = 0; !b.build(l, nil); {
		b.parentWidth++
	}
}

// build gives the node of the ith name the payload that appendPayload appends. If
// that is nil it links parents instead, and fails if parentWidth is too small.
func (b *treeBuilder) build(l *nameList, appendPayload func(dst []byte, i int) []byte) bool {
	b.size, b.orphans = 0, b.orphans[:0]
	b.places = slices.Grow(b.places[:0], len(l.names))[:len(l.names)]
	deepest := 0
	for _, name := range l.names {
		deepest = max(deepest, name.shared)
	}
	b.depthWidth = widthOf(uint64(deepest))

	tokens := l.tokens
	for i, name := range slices.Backward(l.names) {
		// What this name adds is cut into tokens wherever a later name leaves it.
		for end, terminal := name.length, true; ; terminal = false {
			children, depth := b.adopt(end), name.shared
			if len(b.orphans) > 0 {
				depth = max(depth, b.orphans[len(b.orphans)-1].depth)
			}
			cut := len(tokens) - (end - depth)
			token := tokens[cut:]
			tokens = tokens[:cut]

			b.startNode(depth)
			if appendPayload == nil {
				b.node = appendFixed(b.node, 0, b.parentWidth)
			} else if terminal {
				b.node = appendPayload(b.node, i)
			}
			b.finishNode(terminal, token, children)
			if appendPayload == nil && !b.linkToParent(children) {
				return false
			}
			if terminal {
				b.places[i] = b.size
			}
			if i == 0 && depth == 0 && len(b.orphans) == 0 {
				return true // that was the root, whose token alone may be empty
			}
			b.orphans = append(b.orphans, orphan{depth, b.size, token[0]})
			if i > 0 && depth == name.shared {
				break
			}
			end = depth
		}
	}
	return true
}

// adopt removes the orphans that begin at a depth, and returns them in order.
func (b *treeBuilder) adopt(depth int) []orphan {
	n := len(b.orphans)
	for n > 0 && b.orphans[n-1].depth == depth {
		n--
	}
	children := b.orphans[n:]
	b.orphans = b.orphans[:n]
	slices.Reverse(children)
	return children
}

func (b *treeBuilder) startNode(depth int) {
	b.node = appendFixed(append(b.node[:0], 0), uint64(depth), b.depthWidth)
}

func (b *treeBuilder) finishNode(terminal bool, token []byte, children []orphan) {
	node := b.node
	node[0] = byte(min(len(token), longToken))
	if terminal {
		node[0] |= terminalBit
	}
	if len(token) >= longToken {
		node = binary.AppendUvarint(node, uint64(len(token)-longToken))
	}
	node = append(node, token...)
	if len(children) > 0 {
		farthest := b.size - children[len(children)-1].place
		node[0] |= byte(min(max(widthOf(uint64(farthest)), 1), 3)) << widthShift
		node = append(node, byte(len(children)-1))
		for _, c := range children {
			node = append(node, c.label)
		}
		for _, c := range children {
			node = appendFixed(node, uint64(b.size-c.place), childWidth(node[0]))
		}
	}
	b.node = node

	if need := b.size + len(node); need > len(b.buffer) {
		larger := make([]byte, 2*need)
		copy(larger[len(larger)-b.size:], b.bytes())
		b.buffer = larger
	}
	b.size += len(node)
	copy(b.bytes(), node)
}

// linkToParent points children at the node just written.
func (b *treeBuilder) linkToParent(children []orphan) bool {
	for _, c := range children {
		distance := b.size - c.place
		if widthOf(uint64(distance)) > b.parentWidth {
			return false
		}
		for i := range b.parentWidth {
			b.bytes()[distance+1+b.depthWidth+i] = byte(distance >> (8 * i))
		}
	}
	return true
}
