package memtable

import (
	"encoding/binary"

	"github.com/kilnsim/kiln/internal/codec"
	"github.com/kilnsim/kiln/internal/storage/entry"
)

// fanout is the most entries in a page. It must be odd, since a split makes equal halves.
const fanout = 31

// A page is part of the B-tree. Each entry is in just one page, and all that lie between
// two of a page's are under the child between them.
//
// The entries on either side of a page bound the keys that can come to it, which therefore
// all begin as both bounds do. A rank is the next 8 bytes of a row. Ranks settle most
// comparisons, so that a search seldom looks at an entry.
type page struct {
	count    int
	shared   int                // the bytes that the rows of the bounds have in common
	children *[fanout + 1]*page // nil in a leaf
	ranks    [fanout]uint64
	nodes    [fanout]*node
}

func (p *page) rank(row []byte) uint64 {
	if row = row[p.shared:]; len(row) >= 8 {
		return binary.BigEndian.Uint64(row)
	}
	var padded [8]byte
	copy(padded[:], row)
	return binary.BigEndian.Uint64(padded[:])
}

// find returns how many of the page's entries are before key.
func (p *page) find(key *entry.Key) int {
	if key == nil {
		return p.count
	}
	own, from, to := p.rank(key.Row), 0, 0
	for _, rank := range p.ranks[:p.count] { // unlike a binary search's, these loads overlap
		if rank < own {
			from++
		}
		if rank <= own {
			to++
		}
	}
	for from < to {
		if middle := (from + to) / 2; codec.Compare(&p.nodes[middle].key, key) < 0 {
			from = middle + 1
		} else {
			to = middle
		}
	}
	return from
}

// narrow returns the entries on either side of place i, given those on either side of the page.
func (p *page) narrow(i int, before, after *node) (_, _ *node) {
	if i > 0 {
		before = p.nodes[i-1]
	}
	if i < p.count {
		after = p.nodes[i]
	}
	return before, after
}

func (p *page) seek(key *entry.Key) (before, after *node) {
	for {
		i := p.find(key)
		if before, after = p.narrow(i, before, after); p.children == nil {
			return before, after
		}
		p = p.children[i]
	}
}

// insert puts n under p, which is the root, and returns its neighbours. It splits each full
// page on the way down, so that the parent of the next has room.
func (p *page) insert(n *node) (before, after *node) {
	if p.count == fanout {
		*p = page{children: &[fanout + 1]*page{new(*p)}}
	}
	for {
		i := p.find(&n.key)
		if p.children != nil && p.children[i].count == fanout {
			p.split(i, before, after)
			continue
		}
		if before, after = p.narrow(i, before, after); p.children == nil {
			p.place(i, n)
			return before, after
		}
		p = p.children[i]
	}
}

func (p *page) place(i int, n *node) {
	copy(p.ranks[i+1:], p.ranks[i:p.count])
	copy(p.nodes[i+1:], p.nodes[i:p.count])
	p.ranks[i], p.nodes[i] = p.rank(n.key.Row), n
	p.count++
}

// split halves child i, whose middle entry moves up to p. The page p lies between before and after.
func (p *page) split(i int, before, after *node) {
	const half = fanout / 2
	left := p.children[i]
	middle, right := left.nodes[half], &page{count: half, shared: left.shared}
	copy(right.ranks[:], left.ranks[half+1:])
	copy(right.nodes[:], left.nodes[half+1:])
	if left.count = half; left.children != nil {
		right.children = new([fanout + 1]*page)
		copy(right.children[:], left.children[half+1:])
	}
	before, after = p.narrow(i, before, after)
	left.bound(before, middle)
	right.bound(middle, after)
	copy(p.children[i+2:], p.children[i+1:p.count+1])
	p.children[i+1] = right
	p.place(i, middle)
}

// bound takes note of closer bounds.
func (p *page) bound(before, after *node) {
	if before == nil || after == nil {
		return
	}
	low, high, was := before.key.Row, after.key.Row, p.shared
	for p.shared < min(len(low), len(high)) && low[p.shared] == high[p.shared] {
		p.shared++
	}
	if p.shared > was {
		for i, n := range p.nodes[:p.count] {
			p.ranks[i] = p.rank(n.key.Row)
		}
	}
}
