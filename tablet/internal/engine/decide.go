package engine

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/storage/entry"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/table"
	"github.com/kilnsim/kiln/tablet/internal/filter"
)

// decide returns the mutations that a request comes to, with their timestamps
// filled in. Like all in this file, it needs the row locked and t.writing held.
func (t *Tablet) decide(ctx context.Context, user string, req *pb.WriteRequest, reply *pb.WriteReply, held *share) (_ []*pb.Mutation, err error) {
	if err := t.layout.permitWrite(user, req); err != nil {
		return nil, err
	} else if err := t.layout.admits(req); err != nil {
		return nil, err
	}
	if len(req.Updates) > 0 {
		return t.update(req, reply, held)
	}
	mutations := req.Mutations
	if req.Predicate != nil {
		if reply.Matched, err = t.matches(ctx, user, req.Row, req.Predicate); err != nil {
			return nil, err
		} else if !reply.Matched {
			mutations = req.Otherwise
		}
	}
	t.stamp(mutations)
	return t.aggregate(req.Row, mutations)
}

// admits checks that a write suits its families' kinds, and the table's timestamps.
func (l *layout) admits(req *pb.WriteRequest) error {
	for _, branch := range [][]*pb.Mutation{req.Mutations, req.Otherwise} {
		for _, m := range branch {
			if m.Kind == pb.Mutation_KIND_SET || m.Kind == pb.Mutation_KIND_ADD {
				if err := l.requireKind(m.Family, m.Kind == pb.Mutation_KIND_ADD); err != nil {
					return err
				}
			}
			for _, at := range [...]int64{m.Timestamp, m.Times.GetStart(), m.Times.GetEnd()} {
				if at > 0 && at%l.grain != 0 && !m.Inexact {
					return wire.Invalid("the timestamp %d is not a multiple of %d, the table's granularity", at, l.grain)
				}
			}
		}
	}
	for _, u := range req.Updates {
		if err := l.requireKind(u.Family, false); err != nil {
			return err
		}
	}
	return nil
}

// stamp fills in the server's time where it is asked for, and rounds to the table's grain.
func (t *Tablet) stamp(mutations []*pb.Mutation) {
	now := t.tick()
	for _, m := range mutations {
		if m.Timestamp == int64(table.ServerTime) {
			m.Timestamp = now
		}
		m.Timestamp, m.Inexact = t.layout.round(m.Timestamp), false
	}
}

func (l *layout) round(timestamp int64) int64 { return timestamp - timestamp%l.grain }

var errMatched = errors.New("a cell has passed")

func (t *Tablet) matches(ctx context.Context, user string, row []byte, predicate *pb.Filter) (bool, error) {
	f, err := t.layout.compile(user, predicate)
	if err != nil {
		return false, err
	}
	v, err := t.view(rowOf(row, f.Columns), &user, retained)
	if err != nil {
		return false, err
	}
	defer v.close()
	if !v.NextRow() {
		return false, v.Err()
	}
	err = (&sieve{Filter: f}).sift(ctx, &v.Reader, func(*filter.Cell) error { return errMatched })
	if errors.Is(err, errMatched) {
		return true, nil
	}
	return false, err
}

// eachVersion calls visit with a column's cells, newest first, while it returns true.
func (t *Tablet) eachVersion(row []byte, family string, qualifier []byte, r retention,
	visit func(*entry.Reader, *entry.Key) bool,
) error {
	v, err := t.view(rowOf(row, entry.ColumnsIn(entry.Span{Family: []byte(family), Start: qualifier, End: successor(qualifier)})), nil, r)
	if err != nil {
		return err
	}
	defer v.close()
	if v.NextRow() {
		for k := v.Next(); k != nil && visit(&v.Reader, k); {
			k = v.Next()
		}
	}
	return v.Err()
}

// update returns a Set for each column that the request updates.
func (t *Tablet) update(req *pb.WriteRequest, reply *pb.WriteReply, held *share) (sets []*pb.Mutation, _ error) {
	slices.SortStableFunc(req.Updates, func(a, b *pb.WriteRequest_Update) int {
		return cmp.Or(cmp.Compare(a.Family, b.Family), bytes.Compare(a.Qualifier, b.Qualifier))
	})
	now, size := t.layout.round(t.tick()), 0
	var set *pb.Mutation
	for _, u := range req.Updates {
		exists := set != nil && set.Family == u.Family && bytes.Equal(set.Qualifier, u.Qualifier)
		if !exists {
			set = &pb.Mutation{Kind: pb.Mutation_KIND_SET, Family: u.Family, Qualifier: u.Qualifier, Timestamp: now}
			sets = append(sets, set)
			var busy error
			err := t.eachVersion(req.Row, u.Family, u.Qualifier, retained, func(r *entry.Reader, k *entry.Key) bool {
				if busy = held.grow(len(r.Value())); busy == nil {
					// A cell from the future must be replaced, or it would hide the result.
					exists, set.Timestamp, set.Value = true, max(now, k.Timestamp), bytes.Clone(r.Value())
				}
				return false
			})
			if err := cmp.Or(err, busy); err != nil {
				return nil, err
			}
			size += len(u.Family) + len(u.Qualifier) + len(set.Value)
		}
		switch change, appends := u.Change.(*pb.WriteRequest_Update_Suffix); {
		case appends:
			set.Value, size = append(set.Value, change.Suffix...), size+len(change.Suffix)
		case !exists:
			set.Value = binary.BigEndian.AppendUint64(nil, uint64(u.GetDelta()))
		case len(set.Value) == 8:
			binary.BigEndian.PutUint64(set.Value, binary.BigEndian.Uint64(set.Value)+uint64(u.GetDelta()))
		default:
			return nil, wire.Invalid("column %s:%.80q is not an 8-byte counter: it has %d bytes", u.Family, u.Qualifier, len(set.Value))
		}
		if err := wire.ValidateValue(len(set.Value)); err != nil {
			return nil, err
		} else if size > table.MaxWriteSize {
			return nil, wire.Invalid("the updated values are over the limit of %d bytes", table.MaxWriteSize)
		}
	}
	var cells wire.PageWriter
	for _, m := range sets {
		cells.Add(req.Row, []byte(m.Family), m.Qualifier, m.Timestamp, "", m.Value)
	}
	reply.Cells = cells.Take()
	return sets, nil
}

// trim keeps the deletion of newer versions from bringing back those that a count
// had discarded, which would happen or not as a compaction had yet to reclaim them.
// It puts the deletion of those first. The caller must call logged once the change
// is in the memtable, or never will be.
func (t *Tablet) trim(row []byte, mutations []*pb.Mutation) (_ []*pb.Mutation, logged func(), _ error) {
	var extra []*pb.Mutation
	var now table.Timestamp
	var seen map[[2]string]bool
	logged = func() {}
	for _, m := range mutations {
		if m.Times.GetStart() == 0 {
			continue // it leaves nothing older
		}
		rule, column := t.layout.families[m.Family].Retention, [2]string{m.Family, string(m.Qualifier)}
		if seen[column] || !hasPart(rule, func(r table.Retention) bool { return r.MaxVersions > 0 }) {
			continue
		}
		if seen == nil {
			seen = map[[2]string]bool{}
			now, logged = t.holdTime()
		}
		seen[column] = true
		err := t.eachVersion(row, m.Family, m.Qualifier, unretained, func(r *entry.Reader, k *entry.Key) bool {
			at := table.Timestamp(k.Timestamp)
			discarded := rule.Discards(r.Version(), at, now)
			if discarded {
				extra = append(extra, &pb.Mutation{
					Kind: pb.Mutation_KIND_DELETE_COLUMN, Family: m.Family, Qualifier: m.Qualifier,
					Times: wire.ExportTimes(table.TimeRange{End: table.Instant(at).End}),
				})
			}
			return !discarded
		})
		if err != nil {
			return nil, logged, err
		}
	}
	if extra == nil {
		return mutations, logged, nil
	}
	return append(extra, mutations...), logged, nil
}

// holdTime keeps anything more from expiring until letGo, since a cell that a trim
// has spared must not be discarded before the deletion that saves it arrives.
func (t *Tablet) holdTime() (now table.Timestamp, letGo func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	now = table.Timestamp(time.Now().UnixMicro())
	t.trims = append(t.trims, now)
	return now, func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		i := slices.Index(t.trims, now)
		t.trims = slices.Delete(t.trims, i, i+1)
	}
}
