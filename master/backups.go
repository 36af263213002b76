package master

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/backup"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/wire"
)

// A backup is a file in the lock service, and a copy of its table's rows of METADATA. The
// copy names the same SSTables, and so keeps them from the collector. Each step below is one
// write, and the rounds of whichever master is in charge take the next:
//
//	flushing  the file is made, and every tablet is asked to flush
//	copying   the flushes are done; the rows are copied in one swap, of which only the first succeeds
//	ready     the file has the schema that goes with those rows
//	deleted   the rows are removed, and then the file
//
// A restore is the same copy in the other direction, to a table that is not yet ready.
// See withoutCopies for what keeps the collector from missing a file that is being copied.

func (m *master) listBackups(ctx context.Context) (backups []storedTable, _ error) {
	records, err := backup.List(ctx, m.catalog.Locks)
	for _, b := range records {
		as := &pb.Table{Format: metadata.Format, Id: b.Id, Name: b.Name, Ready: b.IsReady(), Deleted: b.Deleted}
		backups = append(backups, storedTable{Table: as, fileVersion: b.FileVersion, backup: b.Backup})
	}
	return backups, err
}

// saveBackup writes a backup's file if that is at the given version, which is 0 for a new one.
func (m *master) saveBackup(ctx context.Context, b *pb.Backup, version uint64) error {
	data, err := proto.Marshal(b)
	if err != nil {
		return err
	}
	_, err = m.catalog.Session.Write(ctx, metadata.BackupFile(b.Name), data, version)
	if errors.Is(err, lock.ErrNotFound) {
		if err = m.catalog.Session.Mkdir(ctx, metadata.BackupsDir); err == nil || errors.Is(err, lock.ErrExists) {
			_, err = m.catalog.Session.Write(ctx, metadata.BackupFile(b.Name), data, version)
		}
	}
	return err
}

// changeBackup saves what change makes of a copy of a surveyed backup. If a request has
// changed the file since the survey, it leaves the step to the next round.
func (r *round) changeBackup(ctx context.Context, t storedTable, change func(*pb.Backup)) (saved bool, _ error) {
	next := proto.CloneOf(t.backup)
	change(next)
	err := r.saveBackup(ctx, next, t.fileVersion)
	if err != nil && !errors.Is(err, lock.ErrConflict) {
		return false, err
	}
	r.wake()
	return err == nil, nil
}

// takeStock indexes what a survey found, and stops flushing for backups that no longer need it.
func (r *round) takeStock(tables []storedTable) {
	r.stored, r.automated = make(map[uint64]storedTable, len(tables)), map[uint64][]*pb.Backup{}
	for _, t := range tables {
		r.stored[t.Id] = t
		if b := t.backup; b.GetAutomated() {
			r.automated[b.Table.Id] = append(r.automated[b.Table.Id], b)
		}
	}
	r.flushes.keepOnly(func(id uint64) bool {
		b := r.stored[id].backup
		return b.GetStage() == pb.Backup_STAGE_FLUSHING && !b.Deleted
	})
}

// source returns the table or backup of that id, unless it is gone or being deleted.
func (r *round) source(id uint64) (_ storedTable, lasts bool) {
	t, found := r.stored[id]
	return t, found && !t.Deleted
}

// advanceBackup takes a backup's next step, if it has one.
func (r *round) advanceBackup(ctx context.Context, t storedTable) (err error) {
	switch b := t.backup; {
	case b.Deleted:
		err = r.removeBackup(ctx, t)
	case b.Expires != 0 && time.Now().UnixMicro() >= b.Expires:
		err = r.expire(ctx, t)
	case b.Stage == pb.Backup_STAGE_READY || b.Stage == pb.Backup_STAGE_IMPORTING:
	case len(t.tablets) > 0:
		err = r.finishBackup(ctx, t)
	default:
		err = r.takeBackup(ctx, t)
	}
	if err != nil {
		return fmt.Errorf("backup %s: %w", t.Name, err)
	}
	return nil
}

func (r *round) expire(ctx context.Context, t storedTable) error {
	saved, err := r.changeBackup(ctx, t, func(b *pb.Backup) { b.Deleted = true })
	if saved {
		probe.Hit(probe.BackupExpired)
		r.log.Info("backup expired", "backup", t.Name)
	}
	return err
}

// takeBackup takes the next step of a backup that has no rows yet.
func (r *round) takeBackup(ctx context.Context, t storedTable) (err error) {
	source, lasts := r.source(t.backup.Table.Id)
	switch {
	case !lasts:
		// Tables are listed before backups, so one that is missing may only be newer than the survey.
		if lasts, err = r.tableLasts(ctx, t.backup.Table); err == nil && !lasts {
			r.log.Warn("a backup is given up, because its table has been deleted", "backup", t.Name)
			_, err = r.changeBackup(ctx, t, func(b *pb.Backup) { b.Deleted = true })
		}
	case t.backup.Stage == pb.Backup_STAGE_COPYING:
		err = r.copyTable(ctx, source, t)
	case r.flushes.finished(t.Id, func(ctx context.Context) error { return r.flushTable(ctx, source.Table, t.Name) }, r.wake):
		_, err = r.changeBackup(ctx, t, func(b *pb.Backup) { b.Stage = pb.Backup_STAGE_COPYING })
	}
	return err
}

func (m *master) tableLasts(ctx context.Context, like *pb.Table) (bool, error) {
	t, err := m.catalog.Table(ctx, like.Name)
	if errors.Is(err, lock.ErrNotFound) {
		return false, nil
	}
	return err == nil && t.Id == like.Id && !t.Deleted, err
}

// copyTable is the commit point of a backup's contents. The schema goes with the rows, so
// that the two agree even if they are the late write of a deposed master.
func (r *round) copyTable(ctx context.Context, source, to storedTable) error {
	if err := metadata.Whole(source.Name, source.tablets); err != nil {
		return err
	}
	defer r.wake()
	if slices.ContainsFunc(source.tablets, func(t *pb.Tablet) bool { return t.Contents.GetSchema() > source.Version }) {
		return nil // the schema changed during the survey
	}
	probe.Hit(probe.MidBackup)
	return r.writeRows(ctx, backupRows(to.backup, source.Table, source.tablets), "")
}

func backupRows(b *pb.Backup, of *pb.Table, tablets []*pb.Tablet) []*pb.Tablet {
	rows := copyRows(tablets, b.Id, b.Name)
	for _, row := range rows {
		row.Owner = metadata.BackupOwner()
	}
	rows[0].Table = snapshot(of)
	return rows
}

// copyRows returns new tablets, with no owner, that have the same SSTables and need no log.
func copyRows(tablets []*pb.Tablet, tableID uint64, name string) []*pb.Tablet {
	rows := make([]*pb.Tablet, len(tablets))
	for i, t := range tablets {
		rows[i] = &pb.Tablet{
			Format: metadata.Format, Id: rand.Uint64(), TableId: tableID, TableName: name,
			Start: t.Start, End: t.End, Pinned: t.Pinned, Contents: proto.CloneOf(t.Contents),
		}
		if redo := rows[i].Contents.GetRedo(); redo != nil {
			redo.Server, redo.File = 0, 0
		}
	}
	return rows
}

// snapshot returns what a backup keeps of its table. That includes the drops which some
// tablets have yet to carry out: a restored table finishes them.
func snapshot(t *pb.Table) *pb.Table {
	return &pb.Table{Format: t.Format, Id: t.Id, Name: t.Name, Schema: t.Schema, Version: t.Version, Adopted: t.Adopted, Erasures: t.Erasures}
}

func (r *round) finishBackup(ctx context.Context, t storedTable) error {
	if err := r.confirmRows(ctx, t.Name, t.tablets); err != nil {
		return err
	}
	saved, err := r.changeBackup(ctx, t, func(b *pb.Backup) { markReady(b, t.tablets) })
	if saved {
		probe.Hit(probe.BackupTaken)
		r.log.Info("took a backup", "backup", t.Name, "table", t.backup.Table.Name, "tablets", len(t.tablets))
	}
	return err
}

// confirmRows gives the first of a backup's rows an epoch. If their file is ever missing, that
// tells them from a deposed master's late write, which may be removed.
func (m *master) confirmRows(ctx context.Context, name string, rows []*pb.Tablet) error {
	if err := metadata.Whole(name, rows); err != nil || rows[0].Epoch > 0 {
		return err
	}
	_, err := m.catalog.SwapOne(ctx, rows[0], "", func(next *pb.Tablet) { next.Epoch = 1 })
	return err
}

func markReady(b *pb.Backup, rows []*pb.Tablet) {
	b.Stage, b.Table = pb.Backup_STAGE_READY, cmp.Or(rows[0].Table, b.Table)
	b.Ended, b.Size = max(time.Now().UnixMicro(), b.Started), 0
	for _, row := range rows {
		for _, f := range row.Contents.GetFiles() {
			for _, share := range f.Shares {
				b.Size += share
			}
		}
	}
}

// removeBackup deletes a backup's rows. Once a round finds none, it deletes the file.
func (r *round) removeBackup(ctx context.Context, t storedTable) (err error) {
	if len(t.tablets) > 0 {
		err = r.removeRows(ctx, t)
	} else if err = r.catalog.Session.Delete(ctx, metadata.BackupFile(t.Name), t.fileVersion); err == nil {
		probe.Hit(probe.BackupDeleted)
		r.log.Info("deleted backup", "backup", t.Name)
	}
	if err == nil {
		r.wake()
	}
	return err
}

// restore gives a new table the rows of its backup, and makes it ready. If the backup was
// deleted first, so is the table.
func (r *round) restore(ctx context.Context, t storedTable) error {
	next := proto.CloneOf(t.Table)
	if from, lasts := r.source(t.Restored.Id); len(t.tablets) == 0 {
		if !lasts {
			r.log.Warn("a restore is given up, because its backup has been deleted", "table", t.Name, "backup", t.Restored.Name)
			next.Deleted = true
			return r.saveTable(ctx, next, t.fileVersion)
		}
		if err := metadata.Whole(from.Name, from.tablets); err != nil {
			return err
		}
		probe.Hit(probe.MidRestore)
		if err := r.writeRows(ctx, copyRows(from.tablets, t.Id, t.Name), "restored from backup "+from.Name); err != nil {
			return err
		}
	}
	next.Ready, next.Splits = true, nil
	err := r.saveTable(ctx, next, t.fileVersion)
	if err == nil {
		probe.Hit(probe.BackupRestored)
		r.log.Info("restored table", "table", t.Name, "backup", t.Restored.Name)
	}
	return err
}

// automate starts the backup that a table's policy calls for, if one is due.
func (r *round) automate(ctx context.Context, t *pb.Table) error {
	b := dueBackup(t, r.automated[t.Id], time.Now())
	if b == nil {
		return nil
	}
	// Rival masters choose the same name, so only one of them makes it.
	if err := r.saveBackup(ctx, b, 0); err != nil && !errors.Is(err, lock.ErrConflict) {
		return fmt.Errorf("the automated backup of table %s: %w", t.Name, err)
	}
	r.wake()
	return nil
}

// dueBackup returns a new automated backup, or nil. The policy cuts time into periods, and
// each gets one, unless an earlier one is still being taken.
func dueBackup(t *pb.Table, existing []*pb.Backup, now time.Time) *pb.Backup {
	policy := wire.ImportBackupPolicy(t.Schema)
	if policy.Every == 0 {
		return nil
	}
	period := now.Truncate(policy.Every)
	name := fmt.Sprintf("auto-%016x-%s", t.Id, period.UTC().Format("20060102-150405"))
	if slices.ContainsFunc(existing, func(b *pb.Backup) bool {
		return b.Name == name || !b.Deleted && b.Stage != pb.Backup_STAGE_READY
	}) {
		return nil
	}
	b := newBackup(name, rand.Uint64(), t, now.Add(policy.Keep).UnixMicro())
	b.Automated = true
	return b
}

func newBackup(name string, token uint64, of *pb.Table, expires int64) *pb.Backup {
	return &pb.Backup{
		Format: metadata.BackupFormat, Id: metadata.NewTableID(), Name: name, Token: token, Table: snapshot(of),
		Stage: pb.Backup_STAGE_FLUSHING, Started: time.Now().UnixMicro(), Expires: expires,
	}
}
