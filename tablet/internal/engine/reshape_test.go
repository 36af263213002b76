package engine

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/table"
)

// These are the machine's actions that change which tablets there are.

func (m *machine) holder(row string) *Tablet {
	return m.serving[slices.IndexFunc(m.serving, func(t *Tablet) bool { return t.rows.Contains(row) })]
}

// across runs a query on each tablet that it bears on, as a client does.
func (m *machine) across(ctx context.Context, q query) (all []string, _ error) {
	tablets := slices.Clone(m.serving)
	if q.Reverse {
		slices.Reverse(tablets)
	}
	for _, t := range tablets {
		own := query{Reverse: q.Reverse, Filter: q.Filter, MaxRows: q.MaxRows}
		for _, r := range q.Ranges {
			if r, ok := r.Overlap(t.rows); ok {
				own.Ranges = append(own.Ranges, r)
			}
		}
		cells, err := own.run(ctx, t)
		rows := slices.CompactFunc(slices.Clone(cells), func(a, b string) bool { return strings.Fields(a)[0] == strings.Fields(b)[0] })
		if all = append(all, cells...); err != nil || q.MaxRows > 0 && len(rows) == q.MaxRows {
			return all, err
		} else if q.MaxRows > 0 {
			q.MaxRows -= len(rows)
		}
	}
	return all, nil
}

// openAll opens the tablets that are not being served.
func (m *machine) openAll(ctx context.Context) error {
	m.serving = slices.DeleteFunc(m.serving, func(t *Tablet) bool { return t.sealed })
	for _, id := range slices.Sorted(maps.Keys(m.states)) {
		if slices.ContainsFunc(m.serving, func(t *Tablet) bool { return t.id == id }) {
			continue
		}
		t, err := retried(func() (t *Tablet, err error) {
			t, _, err = m.open(ctx, m.env, id)
			return t, err
		})
		if err != nil {
			return err
		}
		m.serving = append(m.serving, t)
	}
	slices.SortFunc(m.serving, func(a, b *Tablet) int { return strings.Compare(a.rows.Start, b.rows.Start) })
	return nil
}

// split cuts where the engine would, or else at any row.
func (m *machine) split(ctx context.Context, d dice) error {
	row := d.row()
	t := m.holder(row)
	cut, err := retried(func() (*Cut, error) { return t.FindCut(ctx) })
	if cut == nil && (err != nil || row == t.rows.Start) {
		return err
	} else if cut == nil {
		cut = &Cut{Row: []byte(row)}
	}
	m.tell("  at %q", cut.Row)
	whole, err := m.stop(ctx, t)
	if err != nil || !t.rows.Contains(string(cut.Row)) || string(cut.Row) == t.rows.Start {
		return errors.Join(err, errors.New("the cut is outside the tablet"))
	}
	left, right := &pb.Tablet{Start: whole.Start, End: cut.Row}, &pb.Tablet{Start: cut.Row, End: whole.End}
	left.Id, right.Id = m.newID(), m.newID()
	left.Contents, right.Contents = cut.Halves(whole.Contents)
	m.replace([]*pb.Tablet{whole}, left, right)
	return m.openAll(ctx)
}

func (m *machine) newID() uint64 {
	m.lastID++
	return 1 + m.lastID
}

func (m *machine) merge(ctx context.Context, d dice) error {
	if len(m.serving) < 2 {
		return nil
	}
	i := d.IntN(len(m.serving) - 1)
	left, leftErr := m.stop(ctx, m.serving[i])
	right, rightErr := m.stop(ctx, m.serving[i+1])
	if err := errors.Join(leftErr, rightErr); err != nil {
		return err
	}
	m.replace([]*pb.Tablet{left, right}, &pb.Tablet{Id: m.newID(), Start: left.Start, End: right.End, Contents: Join(left, right)})
	return m.openAll(ctx)
}

// erase drops some rows, or a family and then adds it again. Tablets hear of it by being
// told, or else only after a crash.
func (m *machine) erase(ctx context.Context, d dice) error {
	rows, family := d.span(someRows), d.family()
	erasure := &pb.Erasure{What: &pb.Erasure_Rows{Rows: wire.ExportRange(rows)}}
	gone := func(row string, _ table.Cell) bool { return inRange(row, rows) }
	if d.IntN(2) == 0 {
		erasure.What, gone = &pb.Erasure_Family{Family: family}, func(_ string, c table.Cell) bool { return c.Family == family }
	}
	m.tell("  %v", erasure)
	for row, cells := range m.rows {
		m.rows[row] = keep(cells, func(_ int, c table.Cell) bool { return !gone(row, c) })
	}
	if err := m.alter(m.model.schema, erasure); err != nil {
		return err
	}
	if m.mustCrash = d.IntN(2) == 0; m.mustCrash {
		return nil
	}
	for _, t := range m.serving {
		err := t.Adopt(m.rig.schema)
		if errors.Is(err, ErrReopen) {
			_, err = m.stop(ctx, t)
		}
		if err != nil {
			return err
		}
	}
	return m.openAll(ctx)
}
