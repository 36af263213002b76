// Package memtable holds a tablet's recent writes in order, in memory.
package memtable

import (
	"math/bits"
	"math/rand/v2"
	"sync/atomic"
	"unsafe"

	"github.com/kilnsim/kiln/tablet/internal/entry"
)

// maxHeight suits up to 4^12 entries.
const maxHeight = 12

// A Memtable is a skip list. One goroutine at a time may call Add and Size, while
// any number iterate without a lock: entries are never changed or removed, and a
// node is complete before anything points to it.
type Memtable struct {
	head node
	size int
}

type node struct {
	entry entry.Entry
	next  []atomic.Pointer[node]
}

// New returns an empty memtable.
func New() *Memtable { return &Memtable{head: node{next: make([]atomic.Pointer[node], maxHeight)}} }

// Size is about how many bytes the memtable takes.
func (m *Memtable) Size() int { return m.size }

// Add inserts e, whose bytes must not change afterwards.
func (m *Memtable) Add(e entry.Entry) {
	height := min(1+bits.TrailingZeros32(rand.Uint32())/2, maxHeight)
	n := &node{entry: e, next: make([]atomic.Pointer[node], height)}
	var before [maxHeight]*node
	m.seek(&n.entry, &before)
	for level := range height {
		n.next[level].Store(before[level].next[level].Load())
		before[level].next[level].Store(n)
	}
	m.size += int(unsafe.Sizeof(*n)) + len(e.Row) + len(e.Family) + len(e.Qualifier) + len(e.Value)
}

// seek returns the first node not before key, and notes the last one before it on each level.
func (m *Memtable) seek(key *entry.Entry, before *[maxHeight]*node) *node {
	at, next := &m.head, (*node)(nil)
	for level := maxHeight - 1; level >= 0; level-- {
		for next = at.next[level].Load(); next != nil && entry.Compare(&next.entry, key) < 0; next = at.next[level].Load() {
			at = next
		}
		before[level] = at
	}
	return next
}

// Iterate returns the entries within bounds that have a sequence number of at most upTo.
func (m *Memtable) Iterate(bounds entry.Bounds, upTo uint64) entry.Iterator {
	return &iterator{next: m.seek(&entry.Entry{Row: bounds.Start}, new([maxHeight]*node)), bounds: bounds, upTo: upTo}
}

type iterator struct {
	next   *node
	bounds entry.Bounds
	upTo   uint64
}

func (it *iterator) Next() (*entry.Entry, error) {
	for it.next != nil && !it.bounds.Beyond(it.next.entry.Row) {
		e := &it.next.entry
		it.next = it.next.next[0].Load()
		if e.Sequence <= it.upTo {
			return e, nil
		}
	}
	return nil, nil
}
