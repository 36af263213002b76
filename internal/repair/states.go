package repair

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/storage/entry"
	"github.com/kilnsim/kiln/table"
)

// A level is the states that a system table has, or for the root the lock service.
type level struct {
	states  []*pb.Tablet
	doubted []table.Range // the rows that may be missing, out of date, or back from being deleted
}

func (l level) doubts(t *pb.Tablet) bool {
	return slices.ContainsFunc(l.doubted, func(rows table.Range) bool { return rows.Contains(metadata.Key(t)) })
}

// readMetadata follows the root to METADATA, and returns what that has.
func (p *Plan) readMetadata(ctx context.Context) (rows level, err error) {
	if data := p.locks.files[metadata.RootFile].Data; data != nil {
		root, err := metadata.ParseTablet(data)
		if err != nil {
			return rows, fmt.Errorf("%s: %w", metadata.RootFile, err)
		}
		rows.states = append(rows.states, root)
	}
	if p.locks.behind {
		rows.doubted = []table.Range{{}}
	}
	for _, name := range []string{metadata.RootName, metadata.MetadataName} {
		if len(rows.states)+len(rows.doubted) == 0 {
			break // no master has got this far
		}
		tablets := p.choose(metadata.SystemTable(name), rows)
		if err := p.salvage(ctx, tablets); err != nil {
			return rows, err
		}
		if rows, err = statesIn(tablets); err != nil {
			return rows, err
		}
		if len(rows.doubted) > 0 && len(p.spares.Tablets) == 0 {
			if err := p.scavenge(ctx); err != nil {
				return rows, err
			}
		}
	}
	if len(rows.doubted) > 0 && p.locks.incomplete {
		p.guessed = true
		p.Losses = append(p.Losses, Loss{What: "any table that is not listed here may be gone whole, since neither the lock service nor METADATA is sure to know of it; " +
			"the files that no tablet claims are set aside"})
	}
	return rows, nil
}

func statesIn(holders []*tablet) (l level, err error) {
	cells := metadata.StateCells{}
	for _, h := range holders {
		for _, f := range h.state.Contents.GetFiles() {
			err := h.remains[f.Name].Each(func(k *entry.Key, value []byte) error {
				if h.holds(f, k) {
					cells.Apply(string(k.Row), string(k.Family), k.Kind == entry.Cell, value)
				}
				return nil
			})
			if err != nil {
				return l, err
			}
		}
		for _, e := range h.entries {
			for _, m := range e.Mutations {
				cells.Apply(string(e.Row), m.Family, m.Kind == pb.Mutation_KIND_SET, m.Value)
			}
		}
		for _, loss := range h.losses {
			l.doubted = append(l.doubted, loss.Rows)
		}
	}
	l.states, err = cells.Tablets()
	return l, err
}

// choose returns tablets that have each row of a table once, in order. It takes the newest state for
// each row, with the spare ones where the level is in doubt, and makes an empty tablet where there is none.
func (p *Plan) choose(of *pb.Table, l level) (tablets []*tablet) {
	states := slices.DeleteFunc(slices.Clone(l.states), func(t *pb.Tablet) bool { return t.TableId != of.Id })
	for _, t := range p.spares.Tablets {
		if t.TableId == of.Id && l.doubts(t) {
			states = append(states, t)
		}
	}
	slices.SortStableFunc(states, func(a, b *pb.Tablet) int {
		return cmp.Or(cmp.Compare(b.Epoch, a.Epoch), cmp.Compare(b.Contents.GetCommits(), a.Contents.GetCommits()))
	})
	free := []table.Range{{}}
	for _, state := range states {
		p.epoch = max(p.epoch, state.Epoch)
		var taken []table.Range
		taken, free = carve(free, metadata.Rows(state))
		for _, rows := range taken {
			t := newTablet(state, rows)
			if t.schema = of.Schema; l.doubts(state) || t.relog {
				p.guessed = true
				t.lose(rows, "the latest writes may be gone, since the record of which files hold them was damaged; the newest that can be read is used")
			}
			tablets = append(tablets, t)
		}
	}
	for _, rows := range free {
		t := newTablet(&pb.Tablet{Format: metadata.Format, Id: rand.Uint64(), TableId: of.Id, TableName: of.Name, Start: []byte(rows.Start), End: []byte(rows.End)}, rows)
		p.guessed = true
		t.lose(rows, "everything may be gone, since nothing says any more which files hold it")
		tablets = append(tablets, t)
	}
	slices.SortFunc(tablets, func(a, b *tablet) int { return cmp.Compare(a.rows.Start, b.rows.Start) })
	return tablets
}

// carve takes some rows out of ranges that are free.
func carve(free []table.Range, rows table.Range) (taken, left []table.Range) {
	for _, r := range free {
		common, ok := r.Overlap(rows)
		if !ok {
			left = append(left, r)
			continue
		}
		taken = append(taken, common)
		if r.Start != common.Start {
			left = append(left, table.Range{Start: r.Start, End: common.Start})
		}
		if r.End != common.End {
			left = append(left, table.Range{Start: common.End, End: r.End})
		}
	}
	return taken, left
}
