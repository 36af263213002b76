package engine

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"math"
	"slices"
	"sort"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/storage/entry"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/table"
)

// An Add is worked out under its row's lock, and logged as the Set that it comes to.
// So recovery, reads and compactions know nothing of aggregates, and none of them can
// count an input twice.

func (l *layout) requireKind(family string, aggregate bool) error {
	switch is := l.families[family].Aggregate; {
	case aggregate && is == "":
		return wire.Invalid("family %s is not an aggregate, so its cells cannot be added to", family)
	case !aggregate && is != "":
		return wire.Invalid("family %s is a %s aggregate, so its cells can only be added to or deleted", family, is)
	}
	return nil
}

// aggregate replaces each Add by a Set. It needs the row locked and t.writing held.
func (t *Tablet) aggregate(row []byte, mutations []*pb.Mutation) ([]*pb.Mutation, error) {
	var s tally
	for _, m := range mutations {
		if m.Kind == pb.Mutation_KIND_ADD {
			s.cells = append(s.cells, m)
		}
	}
	if s.cells == nil {
		return mutations, nil
	} else if err := s.load(t, row); err != nil {
		return nil, err
	}
	mutations = slices.Clone(mutations)
	for i, m := range mutations {
		if m.Kind == pb.Mutation_KIND_ADD {
			total := binary.BigEndian.AppendUint64(nil, uint64(s.add(m, t.layout.families[m.Family].Aggregate)))
			mutations[i] = &pb.Mutation{Kind: pb.Mutation_KIND_SET, Family: m.Family, Qualifier: m.Qualifier, Timestamp: m.Timestamp, Value: total}
		} else if m.Kind != pb.Mutation_KIND_SET {
			clear(s.exists[s.search(m, false):s.search(m, true)])
		}
	}
	return mutations, nil
}

// A tally is the cells that a write adds to, as its mutations so far have left them.
type tally struct {
	cells  []*pb.Mutation // an Add to each, by column and then oldest first
	totals []int64
	exists []bool
}

func byColumn(a, b *pb.Mutation) int {
	return cmp.Or(cmp.Compare(a.Family, b.Family), bytes.Compare(a.Qualifier, b.Qualifier))
}

func byCell(a, b *pb.Mutation) int {
	return cmp.Or(byColumn(a, b), cmp.Compare(a.Timestamp, b.Timestamp))
}

// load reads each column once, from its newest version to the oldest that is wanted.
func (s *tally) load(t *Tablet, row []byte) error {
	slices.SortFunc(s.cells, byCell)
	s.cells = slices.CompactFunc(s.cells, func(a, b *pb.Mutation) bool { return byCell(a, b) == 0 })
	s.totals, s.exists = make([]int64, len(s.cells)), make([]bool, len(s.cells))
	for i := len(s.cells) - 1; i >= 0; {
		column := s.cells[i]
		passNewerThan := func(timestamp int64) (more bool) {
			for ; i >= 0 && byColumn(s.cells[i], column) == 0; i-- {
				if s.cells[i].Timestamp <= timestamp {
					return true
				}
			}
			return false
		}
		err := t.eachVersion(row, column.Family, column.Qualifier, retained, func(r *entry.Reader, k *entry.Key) bool {
			if at := k.Timestamp; passNewerThan(at) && s.cells[i].Timestamp == at {
				if value := r.Value(); len(value) == 8 { // or else the reader has failed
					s.totals[i], s.exists[i] = int64(binary.BigEndian.Uint64(value)), true
				}
				return passNewerThan(at - 1)
			}
			return passNewerThan(math.MaxInt64)
		})
		if err != nil {
			return err
		}
		passNewerThan(-1)
	}
	return nil
}

// add returns the cell's new total.
func (s *tally) add(m *pb.Mutation, by table.Aggregate) int64 {
	i, _ := slices.BinarySearchFunc(s.cells, m, byCell)
	n := int64(binary.BigEndian.Uint64(m.Value))
	switch {
	case !s.exists[i]:
	case by == table.Min:
		n = min(n, s.totals[i])
	case by == table.Max:
		n = max(n, s.totals[i])
	default:
		n += s.totals[i]
	}
	s.totals[i], s.exists[i] = n, true
	return n
}

// search returns the first of the cells that a deletion covers, or the first past them.
func (s *tally) search(deletion *pb.Mutation, past bool) int {
	return sort.Search(len(s.cells), func(i int) bool {
		c, side := s.cells[i], 0
		switch deletion.Kind {
		case pb.Mutation_KIND_DELETE_FAMILY:
			side = cmp.Compare(c.Family, deletion.Family)
		case pb.Mutation_KIND_DELETE_COLUMN:
			times := wire.ImportTimes(deletion.Times)
			if side = byColumn(c, deletion); side == 0 && !times.Contains(table.Timestamp(c.Timestamp)) {
				side = cmp.Or(cmp.Compare(table.Timestamp(c.Timestamp), times.Start), 1)
			}
		default: // the whole row
		}
		return side > 0 || side == 0 && !past
	})
}
