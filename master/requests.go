package master

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes/mail"
	"github.com/kilnsim/kiln/table"
)

// createTable takes the request's id only as a token, by which to know a retry. A client
// that could choose a table's id could choose another's, and so have its tablets.
func (m *master) createTable(ctx context.Context, t *pb.Table) error {
	fresh := &pb.Table{Format: t.Format, Id: metadata.NewTableID(), Name: t.Name, Schema: t.Schema, Splits: t.Splits, Changes: []uint64{t.Id}}
	if err := wire.ValidateTable(fresh); err != nil {
		return err
	}
	return m.addTable(ctx, fresh)
}

// addTable writes the file of a new table, whose only change is the token of its creation.
func (m *master) addTable(ctx context.Context, fresh *pb.Table) error {
	err := m.saveTable(ctx, fresh, 0)
	if !errors.Is(err, lock.ErrConflict) {
		return err
	}
	switch existing, err := m.catalog.Table(ctx, fresh.Name); {
	case err != nil || slices.Contains(existing.Changes, fresh.Changes[0]):
		return err
	case existing.Deleted:
		return fmt.Errorf("%w: the last table of that name is still being deleted", wire.ErrBusy)
	}
	return wire.ErrExists
}

func (m *master) alterTable(ctx context.Context, req *pb.AlterRequest) error {
	if err := table.ValidateName(req.Name); err != nil {
		return wire.Invalid("%v", err)
	}
	file, _, err := m.catalog.Locks.Read(ctx, metadata.TableFile(req.Name))
	if err != nil {
		return err
	}
	t, err := metadata.ParseTable(file.Data)
	if err != nil {
		return err
	}
	if t.Id != req.Id || t.Version != req.Version || !t.Ready || t.Deleted {
		return wire.ErrConflict
	}
	if err := alter(t, req, mail.Caller(ctx)); err != nil {
		return err
	}
	return m.saveTable(ctx, t, file.Version)
}

// alter makes t its next version. To change a family takes its admin right. To change
// anything else takes that of every family.
func alter(t *pb.Table, req *pb.AlterRequest, user string) (err error) {
	before := wire.ImportSchema(t.Schema)
	affected := before.Families
	t.Version++
	if t.Changes = append(t.Changes, req.Token); len(t.Changes) > 1+wire.RecentChanges {
		t.Changes = slices.Delete(t.Changes, 1, 2) // the first is that of its creation
	}
	switch change := req.Change.(type) {
	case *pb.AlterRequest_Schema:
		t.Schema = withBackupPolicy(change.Schema, t.Schema.GetBackups())
		if affected, err = changedFamilies(before, wire.ImportSchema(t.Schema), req.Dropped); err != nil {
			return err
		}
		for _, name := range req.Dropped {
			t.Erasures = append(t.Erasures, &pb.Erasure{Version: t.Version, What: &pb.Erasure_Family{Family: name}})
		}
	case *pb.AlterRequest_DropRows:
		err = wire.ValidateRange(change.DropRows)
		t.Erasures = append(t.Erasures, &pb.Erasure{Version: t.Version, What: &pb.Erasure_Rows{Rows: change.DropRows}})
	case *pb.AlterRequest_Delete:
		t.Deleted, t.Erasures = true, nil
	default:
		return wire.Invalid("the request changes nothing")
	}
	if before.Protected && (t.Deleted || len(req.Dropped) > 0) {
		err = fmt.Errorf("%w: the table is protected against deletion, and so are its families", wire.ErrPrecondition)
	}
	return cmp.Or(wire.Require(user, table.Admin, affected...), err, wire.ValidateTable(t))
}

// withBackupPolicy keeps a table's policy through a change that does not mention it.
func withBackupPolicy(next *pb.Schema, present *pb.Schema_BackupPolicy) *pb.Schema {
	next = cmp.Or(next, new(pb.Schema))
	if next.Backups == nil {
		next.Backups = present
	} else if next.Backups.Every == 0 && next.Backups.Keep == 0 {
		next.Backups = nil
	}
	return next
}

// changedFamilies returns those whose admins must agree to a new schema.
func changedFamilies(before, after table.Schema, dropped []string) (changed []table.Family, _ error) {
	if before.Milliseconds != after.Milliseconds {
		return nil, wire.Invalid("the granularity of a table's timestamps cannot be changed")
	}
	added, gone := map[string]table.Family{}, map[string]bool{}
	for _, f := range after.Families {
		added[f.Name] = f
	}
	for _, name := range dropped {
		if gone[name] || !slices.ContainsFunc(before.Families, func(f table.Family) bool { return f.Name == name }) {
			return nil, wire.NoFamily(name)
		}
		gone[name] = true
	}
	for _, f := range before.Families {
		now, kept := added[f.Name]
		switch {
		case gone[f.Name]:
			changed = append(changed, f)
			continue
		case !kept:
			return nil, wire.Invalid("family %q is missing from the schema; use DropFamily to delete it and its data", f.Name)
		case now.Aggregate != f.Aggregate:
			return nil, wire.Invalid("the aggregate of family %q cannot be changed", f.Name)
		case !reflect.DeepEqual(f, now):
			changed = append(changed, f)
		}
		delete(added, f.Name)
	}
	if len(added) > 0 || before.Protected != after.Protected || before.Backups != after.Backups || !slices.Equal(before.Groups, after.Groups) {
		return before.Families, nil
	}
	return changed, nil
}
