package repair

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
)

// An owner is a table or a backup: what some rows of METADATA belong to.
type owner struct {
	table  *pb.Table // for a backup it has only the id, the name and the schema
	backup *pb.Backup

	stored  []byte // its file in the lock service, or nil
	tablets []*tablet
	notes   []string
}

func (o *owner) file() string {
	if o.backup != nil {
		return metadata.BackupFile(o.backup.Name)
	}
	return metadata.TableFile(o.table.Name)
}

func (o *owner) record() proto.Message {
	if o.backup != nil {
		return o.backup
	}
	return o.table
}

// needsFiles is false for one that is being deleted, or whose making has not got as far as its files.
func (o *owner) needsFiles(hasRows bool) bool {
	if o.backup != nil {
		return !o.backup.Deleted && (o.backup.Stage == pb.Backup_STAGE_READY || o.backup.Stage == pb.Backup_STAGE_COPYING && hasRows)
	}
	return !o.table.Deleted && (o.table.Ready || hasRows)
}

func backupOwner(b *pb.Backup) *owner {
	return &owner{table: &pb.Table{Id: b.Id, Name: b.Name, Schema: b.Table.GetSchema()}, backup: b}
}

// settleTables gives every table and backup its tablets, and a file that fits them.
func (p *Plan) settleTables(ctx context.Context, l level) error {
	owners, err := p.storedOwners()
	if err != nil {
		return err
	}
	byOwner := metadata.ByTable(l.states)
	p.addLostOwners(owners, l, byOwner)
	var needed []*tablet
	for _, id := range slices.Sorted(maps.Keys(owners)) {
		if o := owners[id]; o.needsFiles(len(byOwner[id]) > 0) {
			o.tablets = p.choose(o.table, level{byOwner[id], l.doubted})
			needed = append(needed, o.tablets...)
			delete(byOwner, id)
		}
	}
	if err := p.salvage(ctx, needed); err != nil {
		return err
	}
	for _, id := range slices.Sorted(maps.Keys(owners)) {
		if err := p.settle(owners[id]); err != nil {
			return err
		}
	}
	p.tablets = needed
	for _, id := range slices.Sorted(maps.Keys(byOwner)) { // the master sees to these
		for _, state := range byOwner[id] {
			p.tablets = append(p.tablets, newTablet(state, metadata.Rows(state)))
		}
	}
	return nil
}

func (p *Plan) storedOwners() (map[uint64]*owner, error) {
	owners := map[uint64]*owner{}
	for _, f := range p.locks.in(metadata.TablesDir) {
		t, err := metadata.ParseTable(f.Data)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", f.Path, err)
		}
		if newer := p.spareTable(t.Id); newer.GetVersion() > t.Version {
			t = newer
		}
		owners[t.Id] = &owner{table: t, stored: f.Data}
	}
	for _, f := range p.locks.in(metadata.BackupsDir) {
		b, err := metadata.ParseBackup(f.Data)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", f.Path, err)
		}
		owners[b.Id] = backupOwner(b)
		owners[b.Id].stored = f.Data
	}
	return owners, nil
}

// spareTable returns the newest spare copy of a table's file, or nil.
func (p *Plan) spareTable(id uint64) (newest *pb.Table) {
	for _, t := range p.spares.Tables {
		if t.Id == id && (newest == nil || t.Version > newest.Version) {
			newest = proto.CloneOf(t)
			newest.Ready, newest.Splits = true, nil // it has had a tablet
		}
	}
	return newest
}

// addLostOwners makes a file for rows that have been in use, and have none.
func (p *Plan) addLostOwners(owners map[uint64]*owner, l level, byOwner map[uint64][]*pb.Tablet) {
	states := slices.Clone(l.states)
	if p.locks.incomplete {
		states = append(states, slices.DeleteFunc(slices.Clone(p.spares.Tablets), func(t *pb.Tablet) bool { return !l.doubts(t) })...)
	}
	taken := map[string]bool{}
	for _, o := range owners {
		taken[o.file()] = true
	}
	for _, t := range states {
		if t.TableId < metadata.FirstUserID || owners[t.TableId] != nil || t.Contents == nil || t.Epoch == 0 {
			continue
		}
		if !p.locks.incomplete && l.doubts(t) { // it is METADATA that has lost their deletion
			p.guessed = true
			delete(byOwner, t.TableId)
			continue
		}
		o := p.lostOwner(t, states)
		o.notes = append(o.notes, "the lock service had no record of it; if it had been deleted, delete it again")
		if taken[o.file()] {
			const room = 30
			o.table.Name = fmt.Sprintf("%s-%016x", o.table.Name[:min(len(o.table.Name), room)], t.TableId)
			if o.backup != nil {
				o.backup.Name = o.table.Name
			}
			o.notes = append(o.notes, "it was called "+t.TableName+", and another now has that name")
		}
		owners[t.TableId], taken[o.file()] = o, true
	}
}

func (p *Plan) lostOwner(t *pb.Tablet, states []*pb.Tablet) *owner {
	if metadata.InBackup(t) {
		of := &pb.Table{Format: metadata.Format, Id: t.TableId, Name: t.TableName, Schema: new(pb.Schema)}
		if i := slices.IndexFunc(states, func(row *pb.Tablet) bool { return row.TableId == t.TableId && row.Table != nil }); i >= 0 {
			of = states[i].Table
		}
		now := time.Now().UnixMicro()
		o := backupOwner(&pb.Backup{
			Format: metadata.BackupFormat, Id: t.TableId, Name: t.TableName, Table: of, Stage: pb.Backup_STAGE_READY, Started: now, Ended: now,
		})
		o.notes = append(o.notes, "its record was lost, so it has the time of this repair, and never expires")
		return o
	}
	if spare := p.spareTable(t.TableId); spare != nil {
		return &owner{table: spare, notes: []string{"its schema was lost, and is taken from a spare copy, which may lack the latest change"}}
	}
	return &owner{
		table: &pb.Table{Format: metadata.Format, Id: t.TableId, Name: t.TableName, Schema: new(pb.Schema), Ready: true},
		notes: []string{"its schema was lost, so it has no retention rules, and every user has every right"},
	}
}

// settle makes a table's schema fit its tablets, and notes its losses.
func (p *Plan) settle(o *owner) error {
	for _, t := range o.tablets {
		if o.backup == nil {
			o.fit(t, p.locks.incomplete || o.stored == nil)
		}
		for _, loss := range t.losses {
			loss.Table, loss.Backup = o.table.Name, o.backup != nil
			p.Losses = append(p.Losses, loss)
		}
		if t.state.TableName != o.table.Name || o.backup != nil && !metadata.InBackup(t.state) {
			t.state = proto.CloneOf(t.state)
			if t.state.TableName = o.table.Name; o.backup != nil {
				t.state.Owner, t.state.Contents = metadata.BackupOwner(), cmp.Or(t.state.Contents, &pb.Contents{Redo: new(pb.RedoPoint)})
			}
		}
	}
	if schema := o.table.Schema; o.stored == nil && len(schema.GetFamilies()) == 0 {
		schema.Families = append(schema.Families, &pb.Schema_Family{Name: "recovered"}) // a table must have one
	}
	for _, note := range o.notes {
		p.Losses = append(p.Losses, Loss{Table: o.table.Name, Backup: o.backup != nil, What: note})
	}
	data, err := proto.Marshal(o.record())
	if err == nil && !slices.Equal(data, o.stored) {
		p.locks.put(o.file(), data)
	}
	return err
}

// fit gives a table the version and the families that one of its tablets needs in order to open. If its
// schema cannot be out of date, a family that it lacks has been dropped, and is dropped again.
func (o *owner) fit(t *tablet, mayBeOld bool) {
	version, schema := t.state.Contents.GetSchema(), o.table.Schema
	if version > o.table.Version {
		o.table.Version = version
		o.notes = append(o.notes, "the latest changes to its schema are undone")
	}
	for _, name := range slices.Sorted(maps.Keys(t.families)) {
		known := slices.ContainsFunc(schema.Families, func(f *pb.Schema_Family) bool { return f.Name == name })
		dropping := slices.ContainsFunc(o.table.Erasures, func(e *pb.Erasure) bool { return e.GetFamily() == name && e.Version > version })
		if known || dropping {
			continue
		} else if !mayBeOld {
			o.table.Version++
			o.table.Erasures = append(o.table.Erasures, &pb.Erasure{Version: o.table.Version, What: &pb.Erasure_Family{Family: name}})
			continue
		}
		family := &pb.Schema_Family{Name: name}
		if len(schema.Families) > 0 {
			first := schema.Families[0]
			family.Readers, family.Writers, family.Admins = first.Readers, first.Writers, first.Admins
		}
		schema.Families = append(schema.Families, family)
		o.notes = append(o.notes, "family "+name+" has cells but was not in the schema; it is added, with no retention rule and the access lists of the first family")
	}
}
