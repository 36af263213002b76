package master

import (
	"context"
	"errors"
	"fmt"
	"path"
	"slices"

	"github.com/kilnsim/kiln/internal/backup"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes/mail"
	"github.com/kilnsim/kiln/table"
)

// A permit returns an error unless the caller may act on all of some families.
type permit func(...table.Family) error

func (m *master) backupForUser(ctx context.Context, req *pb.BackupRequest) error {
	switch req.Change.(type) {
	case *pb.BackupRequest_BeginImport, *pb.BackupRequest_EndImport:
		return fmt.Errorf("%w: only a node may import", wire.ErrDenied)
	}
	return m.serveBackup(ctx, req, func(families ...table.Family) error {
		return wire.Require(mail.Caller(ctx), table.Admin, families...)
	})
}

func (m *master) backupForNode(ctx context.Context, req *pb.BackupRequest) error {
	return m.serveBackup(ctx, req, func(...table.Family) error { return nil })
}

// serveBackup may be given the same request more than once.
func (m *master) serveBackup(ctx context.Context, req *pb.BackupRequest, allowed permit) error {
	b, err := backup.Read(ctx, m.catalog.Locks, req.Name)
	if err != nil {
		return err
	}
	switch change := req.Change.(type) {
	case *pb.BackupRequest_Create:
		if b.Backup != nil {
			return nameTaken(b.Backup, req.Token)
		}
		return m.createBackup(ctx, req, change.Create, allowed)
	case *pb.BackupRequest_BeginImport:
		return m.beginImport(ctx, req, change.BeginImport, b.Backup)
	case *pb.BackupRequest_Restore:
		if done, err := m.wasRestored(ctx, change.Restore.GetTable(), req.Token); done || err != nil {
			return err
		}
	}
	if b.Backup == nil || b.Id != req.Id || b.Deleted {
		return wire.ErrNoBackup
	}
	families, err := m.familiesOf(ctx, b.Backup)
	if err != nil {
		return err
	}
	if err := allowed(families...); err != nil {
		return err
	}
	return m.changeOnRequest(ctx, req, b)
}

func (m *master) changeOnRequest(ctx context.Context, req *pb.BackupRequest, b backup.Record) error {
	switch change := req.Change.(type) {
	case *pb.BackupRequest_Restore:
		return m.beginRestore(ctx, b, change.Restore, req.Token)
	case *pb.BackupRequest_SetExpiry:
		if change.SetExpiry.GetFileVersion() != b.FileVersion {
			return lock.ErrConflict
		}
		b.Expires = change.SetExpiry.GetExpires()
		if err := validateExpiry(b.Expires); err != nil {
			return err
		}
	case *pb.BackupRequest_Delete:
		b.Deleted = true
	case *pb.BackupRequest_EndImport:
		if b.Stage != pb.Backup_STAGE_IMPORTING {
			return nil
		}
		rows, err := m.wholeTable(ctx, &pb.Table{Id: b.Id, Name: b.Name})
		if err == nil {
			err = m.confirmRows(ctx, b.Name, rows)
		}
		if err != nil {
			return err
		}
		markReady(b.Backup, rows)
	default:
		return wire.Invalid("the request changes nothing")
	}
	return m.saveBackup(ctx, b.Backup, b.FileVersion)
}

// nameTaken returns the answer to a request for a name that a backup has: nil if that request made it.
func nameTaken(b *pb.Backup, token uint64) error {
	switch {
	case b.Token == token:
		return nil
	case b.Deleted:
		return fmt.Errorf("%w: the last backup of that name is still being deleted", wire.ErrBusy)
	}
	return wire.ErrExists
}

// familiesOf returns a backup's families. Each has the access list that it has in the table
// now, or if it is no longer there the one that it had when the backup was taken.
func (m *master) familiesOf(ctx context.Context, b *pb.Backup) ([]table.Family, error) {
	families := wire.ImportSchema(b.Table.Schema).Families
	t, err := m.catalog.Table(ctx, b.Table.Name)
	if errors.Is(err, lock.ErrNotFound) || err == nil && t.Id != b.Table.Id {
		return families, nil
	} else if err != nil {
		return nil, err
	}
	present := map[string]table.Access{}
	for _, f := range wire.ImportSchema(t.Schema).Families {
		present[f.Name] = f.Access
	}
	for i, f := range families {
		if access, found := present[f.Name]; found {
			families[i].Access = access
		}
	}
	return families, nil
}

func (m *master) createBackup(ctx context.Context, req *pb.BackupRequest, create *pb.BackupRequest_Source, allowed permit) error {
	if err := table.ValidateName(create.GetTable()); err != nil {
		return wire.Invalid("%v", err)
	}
	t, err := m.catalog.Table(ctx, create.Table)
	if errors.Is(err, lock.ErrNotFound) || err == nil && (t.Id != create.TableId || !t.Ready || t.Deleted) {
		return wire.ErrNoTable
	} else if err != nil {
		return err
	}
	if err := allowed(wire.ImportSchema(t.Schema).Families...); err != nil {
		return err
	}
	b := newBackup(req.Name, req.Token, t, create.Expires)
	if err := validateExpiry(b.Expires); err != nil {
		return err
	}
	return m.saveBackup(ctx, b, 0)
}

func validateExpiry(expires int64) error {
	if expires < 0 {
		return wire.Invalid("a backup cannot expire before 1970")
	}
	return nil
}

// wasRestored reports whether an earlier copy of a request made its table.
func (m *master) wasRestored(ctx context.Context, name string, token uint64) (bool, error) {
	if err := table.ValidateName(name); err != nil {
		return false, wire.Invalid("%v", err)
	}
	t, err := m.catalog.Table(ctx, name)
	if errors.Is(err, lock.ErrNotFound) {
		return false, nil
	}
	return err == nil && slices.Contains(t.Changes, token), err
}

// beginRestore writes the file of the new table. A round gives it its rows.
func (m *master) beginRestore(ctx context.Context, b backup.Record, how *pb.BackupRequest_Target, token uint64) error {
	if !b.IsReady() {
		return fmt.Errorf("%w: the backup is still being taken", wire.ErrPrecondition)
	}
	t := snapshot(b.Table)
	t.Id, t.Name, t.Changes = metadata.NewTableID(), how.Table, []uint64{token}
	t.Restored = &pb.Origin{Id: b.Id, Name: b.Name, Table: b.Table.Name, Started: b.Started, Ended: b.Ended}
	if t.Schema != nil && !how.KeepSettings {
		t.Schema.Protected, t.Schema.Backups = false, nil
	}
	if how.DropRetention {
		for _, f := range t.Schema.GetFamilies() {
			f.Retention = new(pb.Schema_Retention)
		}
	}
	if err := wire.ValidateTable(t); err != nil {
		return err
	}
	// A master that predates backups would make this table empty and call it ready. It
	// cannot with an empty key for a split, and logs an error instead.
	t.Splits = [][]byte{{}}
	return m.addTable(ctx, t)
}

// beginImport makes a backup and its rows. The rows come before the files that they name,
// so the collector never finds one of those unnamed.
func (m *master) beginImport(ctx context.Context, req *pb.BackupRequest, in *pb.BackupRequest_Import, b *pb.Backup) error {
	if err := validateImport(in); err != nil {
		return err
	}
	if b == nil {
		b = newBackup(req.Name, req.Token, in.Table, in.Expires)
		b.Stage, b.Started = pb.Backup_STAGE_IMPORTING, in.Started
		if err := validateExpiry(b.Expires); err != nil {
			return err
		}
		if err := m.saveBackup(ctx, b, 0); err != nil {
			return err
		}
	} else if b.Deleted {
		return fmt.Errorf("%w: the last backup of that name is still being deleted", wire.ErrBusy)
	} else if err := nameTaken(b, req.Token); err != nil || b.Stage != pb.Backup_STAGE_IMPORTING {
		return err
	}
	return m.writeRows(ctx, backupRows(b, in.Table, in.Tablets), "")
}

func validateImport(in *pb.BackupRequest_Import) error {
	if in.GetTable() == nil {
		return wire.Invalid("an import has no table")
	}
	if err := wire.ValidateTable(in.Table); err != nil {
		return err
	}
	if err := metadata.Whole(in.Table.Name, in.Tablets); err != nil {
		return wire.Invalid("%v", err)
	}
	for _, t := range in.Tablets {
		for _, f := range t.Contents.GetFiles() {
			if path.Dir(f.Name) != metadata.ImportedDir {
				return wire.Invalid("the imported file %.80q is not in %s", f.Name, metadata.ImportedDir)
			}
		}
	}
	return nil
}
