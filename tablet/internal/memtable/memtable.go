// Package memtable holds a tablet's recent writes in order, in memory.
package memtable

import (
	"bytes"
	"sync"
	"sync/atomic"
	"unsafe"

	"github.com/kilnsim/kiln/internal/storage/entry"
)

// A Memtable is a linked list of entries, with a B-tree to find places in it. One goroutine
// at a time may call Add and Size, while any number read. A search takes a lock, but a walk
// does not: entries are never changed or removed, and a node is complete before anything points to it.
//
// A skip list would need no lock, but waits for memory at each of a search's many steps.
type Memtable struct {
	head    node // before the first entry
	size    int
	lastRow []byte

	// Nodes are allocated many at a time.
	count int
	nodes []node

	mu   sync.RWMutex
	root *page
}

type node struct {
	next  atomic.Pointer[node]
	key   entry.Key
	value []byte
}

// entrySize is about what an entry takes besides its bytes: its node, and a place in a leaf that is two thirds full.
const entrySize = int(unsafe.Sizeof(node{}) + unsafe.Sizeof(page{})/fanout*3/2)

// New returns an empty memtable.
func New() *Memtable { return new(Memtable) }

// Size is about how many bytes the memtable takes.
func (m *Memtable) Size() int { return m.size }

// Add inserts an entry, whose bytes must not change afterwards.
func (m *Memtable) Add(k entry.Key, value []byte) {
	if !bytes.Equal(k.Row, m.lastRow) {
		m.lastRow = k.Row
		m.size += len(k.Row)
	}
	k.Row = m.lastRow
	n := m.newNode()
	n.key, n.value = k, value
	m.size += entrySize + len(k.Family) + len(k.Qualifier) + len(value)

	m.mu.Lock()
	defer m.mu.Unlock()
	if m.root == nil {
		m.root = new(page)
	}
	before, after := m.root.insert(n)
	if before == nil {
		before = &m.head
	}
	n.next.Store(after)
	before.next.Store(n)
}

// newNode keeps the memory that is not yet in use to a small part of the whole.
func (m *Memtable) newNode() *node {
	if m.count++; len(m.nodes) == 0 {
		m.nodes = make([]node, min(4+m.count/4, 128))
	}
	n := &m.nodes[0]
	m.nodes = m.nodes[1:]
	return n
}

// seek returns the last node that is before key, and the first that is not. Either may be nil.
// A nil key is after all.
func (m *Memtable) seek(key *entry.Key) (before, after *node) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if m.root == nil {
		return nil, nil
	}
	return m.root.seek(key)
}

// Cursor returns a cursor on the entries that have a sequence number of at most upTo.
func (m *Memtable) Cursor(upTo uint64) Cursor { return Cursor{m: m, upTo: upTo} }
