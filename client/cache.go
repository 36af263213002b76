package client

import (
	"github.com/google/btree"

	"github.com/kilnsim/kiln/table"
)

// last returns the last cached tablet that begins no later than p.
func (t *Table) last(p place) (last location, found bool) {
	switch {
	case t.cache == nil:
	case p.before && p.row == "":
		last, found = t.cache.Max()
	default:
		t.cache.DescendLessOrEqual(location{rows: table.Range{Start: p.row}}, func(at location) bool {
			last, found = at, !p.before || at.rows.Start < p.row
			return !found
		})
	}
	return last, found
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
		t.cache = btree.NewG(16, func(a, b location) bool { return a.rows.Start < b.rows.Start })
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
