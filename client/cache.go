package client

import (
	"github.com/google/btree"

	"github.com/kilnsim/kiln/table"
)

// A locationIndex holds disjoint tablets by their first rows. It is an interface because every package
// that can reach a generic B-tree through the fields of a Table compiles that tree again.
type locationIndex interface {
	// last returns the last tablet that begins no later than p.
	last(p place) (location, bool)
	ReplaceOrInsert(location) (location, bool)
	Delete(location) (location, bool)
}

type locationTree struct{ *btree.BTreeG[location] }

func (t locationTree) last(p place) (last location, found bool) {
	if p.before && p.row == "" {
		return t.Max()
	}
	t.DescendLessOrEqual(location{rows: table.Range{Start: p.row}}, func(at location) bool {
		last, found = at, !p.before || at.rows.Start < p.row
		return !found
	})
	return last, found
}

func (t *Table) last(p place) (location, bool) {
	if t.cache == nil {
		return location{}, false
	}
	return t.cache.last(p)
}

func (t *Table) cached(p place) (location, bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.recent.address == "" || !p.isIn(t.recent.rows) {
		at, found := t.last(p)
		if !found || !p.isIn(at.rows) {
			return location{}, false
		}
		t.recent = at
	}
	return t.recent, true
}

// remember puts a tablet in the place of any that overlap it.
func (t *Table) remember(at location) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.cache == nil {
		t.cache = locationTree{btree.NewG(16, func(a, b location) bool { return a.rows.Start < b.rows.Start })}
	}
	for {
		old, found := t.last(place{row: at.rows.End, before: true})
		if !found || old.rows == at.rows || (place{row: at.rows.Start}).isPast(old.rows) {
			break
		}
		t.cache.Delete(old)
	}
	t.cache.ReplaceOrInsert(at)
	t.recent = location{}
}

func (t *Table) forget(at location) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if old, found := t.last(place{row: at.rows.Start}); found && old == at {
		t.cache.Delete(at)
		t.recent = location{}
	}
}
