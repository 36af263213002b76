package entry

import (
	"github.com/kilnsim/kiln/table"
)

// A Policy says what a [Reader] may leave out of a family.
type Policy struct {
	// Whole says that the sources reach back to the family's first write. Without
	// that, markers are kept for what they may still have to delete, and Retention
	// does not apply: it might drop a cell and bare the one that it overwrote.
	Whole     bool
	Retention table.Retention
	Now       table.Timestamp
}

// A Reader merges sources, and yields their entries less those that are deleted,
// overwritten or discarded. Where every policy is whole, it yields only cells.
type Reader struct {
	m        merger
	policyOf func(family []byte) Policy
	policy   Policy
	discards bool // the policy may
	yielded  bool // the merger is still at the entry that was last returned
	examined int

	// The column being read. The family outlasts the row, to save looking up its policy.
	family, qualifier []byte
	fresh             bool // no entry of the row has been seen
	familyDeleted     uint64
	deleted           deletions
	versions          int   // live cells so far
	lastTimestamp     int64 // of the last of them
}

// NewReader returns a reader that is before its first row.
func NewReader(s Selection, cursors []Cursor, policyOf func(family []byte) Policy) *Reader {
	r := new(Reader)
	r.Reset(&s, cursors, policyOf)
	return r
}

// Reset is [NewReader] in the memory of r, which may be the zero value.
func (r *Reader) Reset(s *Selection, cursors []Cursor, policyOf func(family []byte) Policy) {
	r.policyOf, r.policy, r.discards, r.yielded, r.examined, r.family = policyOf, Policy{}, false, false, 0, r.family[:0]
	r.m.start(s, cursors)
}

// Clear lets go of the sources, and of all else that may be large. Only Reset may follow.
func (r *Reader) Clear() {
	clear(r.m.sources)
	r.m.Selection, r.m.target, r.deleted, r.examined = Selection{}, Key{}, deletions{}, 0
}

// NextRow moves to the next row, which may turn out to yield nothing.
func (r *Reader) NextRow() bool {
	r.yielded, r.fresh = false, true
	r.examined++
	return r.m.nextRow()
}

// Row is valid until NextRow.
func (r *Reader) Row() []byte { return r.m.row }

// Err must be checked once NextRow or Next finds no more.
func (r *Reader) Err() error { return r.m.err }

// Examined counts the rows and entries that have been looked at.
func (r *Reader) Examined() int { return r.examined }

// Next returns the row's next entry, valid until the next move, or nil.
func (r *Reader) Next() *Key {
	if r.yielded && r.m.key() != nil {
		r.m.next()
	}
	r.yielded = false
	for k := r.m.key(); k != nil; k = r.m.key() {
		r.examined++
		r.enter(k)
		switch {
		case k.Sequence < r.familyDeleted:
		case k.Kind != Cell:
			r.yielded = r.mark(k) && !r.policy.Whole
			k = r.m.key() // reading the marker's value may have failed
		case r.versions > 0 && k.Timestamp == r.lastTimestamp, r.deleted.cover(k):
		case r.discards && r.policy.Retention.Discards(r.versions, table.Timestamp(k.Timestamp), r.policy.Now):
			r.SkipColumn()
			continue
		default:
			r.yielded, r.versions, r.lastTimestamp = true, r.versions+1, k.Timestamp
		}
		if r.yielded || k == nil {
			return k
		}
		r.m.next()
	}
	return nil
}

// Value returns that of the entry which Next returned. It is valid until the next
// move. If it cannot be read, Err is set.
func (r *Reader) Value() (value []byte) {
	if r.m.err == nil {
		value, r.m.err = r.m.heads[0].Value()
	}
	return value
}

// Version is how many cells of the column came before the one that Next returned.
func (r *Reader) Version() int { return r.versions - 1 }

// SkipColumn leaves out the rest of the column that Next is in.
func (r *Reader) SkipColumn() {
	r.yielded = false
	r.m.skipColumn(r.family, r.qualifier)
}

// enter forgets the markers whose scope k has left.
func (r *Reader) enter(k *Key) {
	switch {
	case !same(k.Family, r.family):
		r.family = append(r.family[:0], k.Family...)
		r.policy = r.policyOf(k.Family)
		rule := &r.policy.Retention
		r.discards = r.policy.Whole && (rule.MaxVersions > 0 || rule.MaxAge > 0 || len(rule.Union)+len(rule.Intersection) > 0)
		fallthrough
	case r.fresh:
		r.fresh, r.familyDeleted = false, 0
		fallthrough
	case !same(k.Qualifier, r.qualifier):
		r.qualifier, r.versions = append(r.qualifier[:0], k.Qualifier...), 0
		r.deleted.reset()
	}
}

// mark takes note of a marker, and reports whether no later one makes it needless.
func (r *Reader) mark(k *Key) bool {
	if k.Kind == FamilyMarker {
		r.familyDeleted = k.Sequence
		return true
	}
	return r.deleted.add(MarkerTimes(k.Timestamp, r.Value()), k.Sequence)
}
