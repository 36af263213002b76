package engine

import (
	"slices"

	"github.com/kilnsim/kiln/internal/storage/entry"
	"github.com/kilnsim/kiln/internal/storage/sstable"
	"github.com/kilnsim/kiln/tablet/internal/memtable"
)

// A view is part of the tablet as it was at one moment. It must be closed, after which
// its memory serves another, and nothing that was read from it is valid.
type view struct {
	entry.Reader
	tablet    *Tablet
	at        moment
	retention retention
	policyOf  func(family []byte) entry.Policy // v.policy, bound once

	files     []*file
	cursors   []entry.Cursor
	memtables [2]memtable.Cursor
	room      sstable.Room
}

// A retention says whether a view leaves out what the families' rules discard.
type retention bool

const retained, unretained retention = true, false

func (v *view) policy(family []byte) entry.Policy {
	if v.retention == unretained {
		return entry.Policy{Whole: true}
	}
	return entry.Policy{Whole: true, Retention: v.at.layout.families[string(family)].Retention, Now: v.at.time}
}

func (v *view) close() {
	t := v.tablet
	if len(v.files) > 1 {
		t.noteRead(v.files, int64(v.Examined()))
	}
	v.Clear()
	v.room.Clear()
	release(v.files...)
	clear(v.files)
	clear(v.cursors)
	v.files, v.cursors, v.memtables = v.files[:0], v.cursors[:0], [2]memtable.Cursor{}
	v.tablet = nil
	t.config.spareViews.Put(v)
}

// view has only the families that the user may read, or all if there is no user. It
// touches only the files that have one of the selected families.
func (t *Tablet) view(s entry.Selection, user *string, r retention) (*view, error) {
	v := t.config.spareViews.Take()
	if v.tablet, v.retention = t, r; v.policyOf == nil {
		v.policyOf = v.policy
	}
	err := t.capture(v, &s, user)
	for i := 0; err == nil && i < len(v.files); i++ {
		err = t.include(v, v.files[i], &s)
	}
	if err != nil {
		v.close()
		return nil, err
	}
	v.Reset(&s, v.cursors, v.policyOf)
	return v, nil
}

// capture gives v the memtables and the files of this moment, and narrows s to what the user may read.
func (t *Tablet) capture(v *view, s *entry.Selection, user *string) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.closed {
		return errClosed
	} else if user != nil && t.layout.restricted {
		readable, err := t.layout.readable(*user)
		if err != nil {
			return err
		}
		s.Columns = s.Columns.Intersect(readable)
	}
	if v.at = (moment{layout: t.layout}); t.layout.ages {
		v.at = t.now()
	}
	for i, b := range [...]*buffer{t.active, t.frozen} {
		if b != nil && b.Size() > 0 {
			v.memtables[i] = b.Cursor(t.applied)
			v.cursors = append(v.cursors, &v.memtables[i])
		}
	}
	for _, f := range t.files {
		if f.hasAny(s.Columns) {
			f.users.Add(1)
			v.files = append(v.files, f)
		}
	}
	return nil
}

func (t *Tablet) include(v *view, f *file, s *entry.Selection) error {
	r, err := t.open(f)
	if err != nil {
		return err
	}
	c, err := r.Select(s, &v.room)
	if c != nil {
		v.cursors = append(v.cursors, f.masked(c))
	}
	return err
}

// rowOf selects some columns of one row.
func rowOf(row []byte, columns entry.Columns) entry.Selection {
	return entry.Selection{Start: row, End: successor(row), Columns: columns}
}

func successor(key []byte) []byte { return append(slices.Clip(key), 0) }
