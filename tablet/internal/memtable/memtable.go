// Package memtable holds a tablet's recent writes in order, in memory.
package memtable

import (
	"bytes"
	"math/bits"
	"math/rand/v2"
	"sync/atomic"
	"unsafe"

	"github.com/kilnsim/kiln/codec"
	"github.com/kilnsim/kiln/tablet/internal/entry"
)

// maxHeight suits up to 4^12 entries.
const maxHeight = 12

// A Memtable is a skip list. One goroutine at a time may call Add and Size, while
// any number read without a lock: entries are never changed or removed, and a
// node is complete before anything points to it.
type Memtable struct {
	head    node
	size    int
	lastRow []byte

	// Nodes and their links are allocated many at a time.
	count int
	nodes []node
	links []atomic.Pointer[node]
}

type node struct {
	key   entry.Key
	value []byte
	next  []atomic.Pointer[node]
}

// New returns an empty memtable.
func New() *Memtable { return &Memtable{head: node{next: make([]atomic.Pointer[node], maxHeight)}} }

// Size is about how many bytes the memtable takes.
func (m *Memtable) Size() int { return m.size }

// Add inserts an entry, whose bytes must not change afterwards.
func (m *Memtable) Add(k entry.Key, value []byte) {
	if !bytes.Equal(k.Row, m.lastRow) {
		m.lastRow = k.Row
		m.size += len(k.Row)
	}
	k.Row = m.lastRow
	height := min(1+bits.TrailingZeros32(rand.Uint32())/2, maxHeight)
	n := m.newNode(height)
	n.key, n.value = k, value
	var before [maxHeight]*node
	m.seek(&n.key, &before)
	for level := range height {
		n.next[level].Store(before[level].next[level].Load())
		before[level].next[level].Store(n)
	}
	m.size += int(unsafe.Sizeof(*n)) + len(k.Family) + len(k.Qualifier) + len(value)
}

// newNode keeps the memory that is not yet in use to a small part of the whole.
func (m *Memtable) newNode(height int) *node {
	ahead := min(4+m.count/4, 128)
	if m.count++; len(m.nodes) == 0 {
		m.nodes = make([]node, ahead)
	}
	if len(m.links) < height {
		m.links = make([]atomic.Pointer[node], height+2*ahead)
	}
	n := &m.nodes[0]
	n.next, m.nodes, m.links = m.links[:height:height], m.nodes[1:], m.links[height:]
	return n
}

// seek returns the first node not before key, and notes the last one before it on
// each level. A nil key is after all.
func (m *Memtable) seek(key *entry.Key, before *[maxHeight]*node) *node {
	at, next := &m.head, (*node)(nil)
	for level := maxHeight - 1; level >= 0; level-- {
		for next = at.next[level].Load(); next != nil && (key == nil || codec.Compare(&next.key, key) < 0); next = at.next[level].Load() {
			at = next
		}
		before[level] = at
	}
	return next
}

// Cursor returns a cursor on the entries that have a sequence number of at most upTo.
func (m *Memtable) Cursor(upTo uint64) Cursor { return Cursor{m: m, upTo: upTo} }
