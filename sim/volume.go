package sim

import (
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/kilnsim/kiln/sim/internal/baton"
)

// A volume is a file system's contents, with a record of what is not yet
// durable and of which node's memory holds it. A node's disk has one user. The
// shared store has many, and each takes only its own unsynced work down with it.
type volume struct {
	name  string
	root  *inode
	dirty []*inode // with unsynced bytes or entries, in order of first change

	unwritten []unwritten
}

// An inode is a file or a directory.
type inode struct {
	dirty bool

	data   []byte
	synced int   // data[:synced] is durable
	writer *Node // holds the rest

	grewAt      time.Duration // when it was first synced, or last had more to sync
	failedSyncs int
	rotted      bool

	entries map[string]*inode // nil for a file
	durable map[string]*inode
	changes []change // lead from durable to entries
}

// unwritten is bytes that a failed sync has left in memory alone, and marked as clean.
type unwritten struct {
	*inode
	from, to int
}

// A change is one atomic, unsynced step of a directory. A rename has both parts.
type change struct {
	by     *Node // nil once it has survived a power loss
	remove string
	add    string
	target *inode
}

func (c change) apply(entries map[string]*inode) {
	delete(entries, c.remove)
	if c.target != nil {
		entries[c.add] = c.target
	}
}

func newVolume(name string) *volume { return &volume{name: name, root: newDir()} }

func newDir() *inode { return &inode{entries: map[string]*inode{}, durable: map[string]*inode{}} }

func (i *inode) isDir() bool { return i.entries != nil }

func (v *volume) markDirty(i *inode) {
	if !i.dirty {
		i.dirty = true
		v.dirty = append(v.dirty, i)
	}
}

func (v *volume) change(dir *inode, c change) {
	c.apply(dir.entries)
	dir.changes = append(dir.changes, c)
	v.markDirty(dir)
}

func (v *volume) sync(i *inode) {
	if i.synced < len(i.data) || i.grewAt == 0 {
		i.synced, i.grewAt = len(i.data), baton.Elapsed()
	}
	for _, c := range i.changes {
		c.apply(i.durable)
	}
	i.changes = nil
	if i.dirty {
		i.dirty = false
		v.dirty = slices.DeleteFunc(v.dirty, func(other *inode) bool { return other == i })
	}
}

// failSync is a sync that reports an error, and now and then has worked all the same.
func (v *volume) failSync(i *inode, rng *rand.Rand) {
	switch {
	case rng.IntN(4) == 0:
	case i.isDir():
		return
	case i.synced < len(i.data):
		v.unwritten = append(v.unwritten, unwritten{i, i.synced, len(i.data)})
	}
	i.failedSyncs++
	v.sync(i)
}

// losePower decides the fate of all that n has not synced.
func (v *volume) losePower(n *Node) {
	v.unwritten = slices.DeleteFunc(v.unwritten, func(u unwritten) bool {
		if u.writer == n {
			clear(u.data[u.from:u.to])
		}
		return u.writer == n
	})
	for _, i := range v.dirty {
		if i.isDir() {
			i.loseChanges(n)
		} else if i.writer == n {
			i.data = i.data[:i.synced+tear(i.data[i.synced:], n.damage)]
			i.synced = len(i.data)
		}
	}
}

// loseChanges keeps or drops each of n's changes on its own, since file systems
// promise no order among them.
func (i *inode) loseChanges(n *Node) {
	i.entries = maps.Clone(i.durable)
	kept := i.changes[:0]
	for _, c := range i.changes {
		if c.by == n {
			if n.damage.IntN(2) == 0 {
				continue
			}
			c.by = nil
		}
		c.apply(i.entries)
		kept = append(kept, c)
	}
	i.changes = kept
}

const sectorSize = 512

// tear damages unsynced bytes in place and returns how many of them remain.
func tear(tail []byte, rng *rand.Rand) int {
	if len(tail) == 0 {
		return 0
	}
	from := rng.IntN(len(tail))
	hole := tail[from : from+1+rng.IntN(len(tail)-from)]
	switch rng.IntN(7) {
	case 0: // everything reached the disk
	case 1: // the length did, and only some of the blocks
		clear(hole)
	case 2: // likewise, and the others hold what was there before
		for i := range hole {
			hole[i] = byte(rng.Uint32())
		}
	case 3: // a prefix did
		return from
	case 4: // the sectors went in any order, and only some got there
		for sector := range slices.Chunk(tail, sectorSize) {
			if rng.IntN(2) == 0 {
				clear(sector)
			}
		}
	default: // nothing did
		return 0
	}
	return len(tail)
}
