package repair

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/internal/spell"
	"github.com/kilnsim/kiln/internal/storage/entry"
	"github.com/kilnsim/kiln/internal/storage/sstable"
	"github.com/kilnsim/kiln/internal/storage/watermark"
	"github.com/kilnsim/kiln/internal/wal"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/table"
)

// A tablet is a state, and what was found of the files that it names.
type tablet struct {
	state  *pb.Tablet
	rows   table.Range // the state's, unless newer tablets have some of them
	schema *pb.Schema  // nil if it is not known

	remains  map[string]*sstable.Remains // of its damaged SSTables, and of all if it is the system's
	entries  []*pb.LogEntry              // after its redo point; only if it is the system's or must be logged anew
	relog    bool                        // it cannot be recovered from its log as that is
	families map[string]bool             // that it has entries of
	losses   []Loss                      // with their rows and their text alone
}

func newTablet(state *pb.Tablet, rows table.Range) *tablet {
	return &tablet{state: state, rows: rows, relog: rows != metadata.Rows(state), remains: map[string]*sstable.Remains{}, families: map[string]bool{}}
}

func (t *tablet) isSystem() bool { return t.state.TableId < metadata.FirstUserID }

func (t *tablet) lose(rows table.Range, what string) {
	if rows, ok := t.rows.Overlap(rows); ok {
		t.losses = append(t.losses, Loss{Rows: rows, What: what})
	}
}

// holds reports whether an entry of one of the tablet's SSTables is the tablet's.
func (t *tablet) holds(f *pb.SSTable, k *entry.Key) bool {
	return t.rows.Contains(string(k.Row)) && wire.ImportRange(f.Rows).Contains(string(k.Row)) && slices.Contains(f.Families, string(k.Family))
}

// salvage verifies all the files of some tablets. It has one log in memory at a time, and one sound SSTable.
func (p *Plan) salvage(ctx context.Context, tablets []*tablet) error {
	byLog := map[uint64][]*tablet{}
	for _, t := range tablets {
		for _, f := range t.state.Contents.GetFiles() {
			if err := cmp.Or(ctx.Err(), p.salvageSSTable(t, f)); err != nil {
				return err
			}
		}
		if server := t.state.Contents.GetRedo().GetServer(); server != 0 {
			byLog[server] = append(byLog[server], t)
		}
	}
	for _, server := range slices.Sorted(maps.Keys(byLog)) {
		if err := cmp.Or(ctx.Err(), p.salvageLog(server, byLog[server])); err != nil {
			return err
		}
	}
	return nil
}

func (p *Plan) salvageSSTable(t *tablet, f *pb.SSTable) error {
	for _, family := range f.Families {
		t.families[family] = true
	}
	if p.verified[f.Name] && !t.isSystem() {
		return nil
	}
	data, err := record.ReadRemains(p.cluster.Store, f.Name)
	absent, isAbsent := errors.AsType[*nodes.CorruptionError](err)
	if err != nil && !isAbsent {
		return err
	}
	var assumed table.Group
	for _, g := range wire.ImportSchema(t.schema).Groups {
		if g.Name == f.Group {
			assumed = g
		}
	}
	remains, err := sstable.Salvage(f, data, assumed)
	if err != nil {
		return err
	}
	if remains.Damage = cmp.Or(absent, remains.Damage); remains.Damage != nil {
		p.noteDamage("", remains.Damage)
	}
	if p.verified[f.Name] = remains.Damage == nil; remains.Damage != nil || t.isSystem() {
		t.remains[f.Name] = remains
	}
	what := fmt.Sprintf("the cells and deletions that %s held in %s may be gone", f.Name, familiesOf(f))
	if remains.Guessed {
		what += "; those that are left were decoded by the group's present settings, and are wrong if it had others"
	}
	for _, rows := range remains.Lost {
		if rows, ok := rows.Overlap(wire.ImportRange(f.Rows)); ok {
			t.lose(rows, what)
		}
	}
	return nil
}

func familiesOf(f *pb.SSTable) string {
	if len(f.Families) == 1 {
		return "family " + f.Families[0]
	}
	return "the families " + strings.Join(f.Families, ", ")
}

func (p *Plan) salvageLog(server uint64, tablets []*tablet) error {
	mark, err := wal.Watermark(p.cluster.Store, p.locks.markCopy, server)
	if err != nil {
		return err
	}
	for _, t := range tablets {
		mark = watermark.Highest(mark, watermark.Mark{File: t.state.Contents.Redo.File})
	}
	remains, err := wal.Salvage(p.cluster.Store, server, mark)
	if err != nil {
		return err
	}
	p.noteDamage("", remains.Damage...)
	log := metadata.DirOf(metadata.LogsDir, server)
	for _, t := range tablets {
		entries, lost := remains.After(t.state.Id, t.state.Contents.Redo)
		entries = slices.DeleteFunc(entries, func(e *pb.LogEntry) bool { return !t.rows.Contains(string(e.Row)) })
		for _, e := range entries {
			for _, m := range e.Mutations {
				t.families[m.Family] = true
			}
		}
		if t.relog = t.relog || len(remains.Damage) > 0 || lost != (wal.Lost{}); t.relog || t.isSystem() {
			t.entries = entries
		}
		if lost.Mutations > 0 {
			t.lose(t.rows, fmt.Sprintf("%s has lost %s of cells, made since the last flush", log, spell.Count(int(lost.Mutations), "change")))
		}
		if lost.Latest {
			t.lose(t.rows, "the latest writes may be gone, with the records that "+log+" has lost")
		}
	}
	return nil
}
