package master

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/catalog"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/wire"
)

// Every change of a table commits by one write of its file in the lock service. The
// rounds of whichever master is in charge then bring its tablets into line.

// A storedTable is a table, the version of the file that it was read from, and its tablets.
// A backup has a file and rows too, and is surveyed as a table that is never served.
type storedTable struct {
	*pb.Table
	fileVersion uint64 // 0 if there is no file
	tablets     []*pb.Tablet
	backup      *pb.Backup // if set, Table has only its id, its name, and whether it is ready or deleted
	orphan      bool       // it is neither served nor deleted, until an operator has seen to it
}

func (m *master) saveTable(ctx context.Context, t *pb.Table, version uint64) error {
	data, err := proto.Marshal(t)
	if err == nil {
		_, err = m.catalog.Session.Write(ctx, metadata.TableFile(t.Name), data, version)
	}
	return err
}

// listTables returns the tables, and after them the backups. If a backup's file cannot be
// decoded, it returns the tables beside a [wire.ErrCorrupt].
func (m *master) listTables(ctx context.Context) (tables []storedTable, _ error) {
	files, _, err := m.catalog.Locks.List(ctx, metadata.TablesDir)
	if err != nil {
		return nil, err
	}
	for _, f := range files {
		t, err := metadata.ParseTable(f.Data)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", f.Path, err)
		}
		tables = append(tables, storedTable{Table: t, fileVersion: f.Version})
	}
	backups, err := m.listBackups(ctx)
	return append(tables, backups...), err
}

// survey returns the tables with their tablets. Rows whose table has no file count as those of
// a deleted one if they were never served, nor confirmed as a backup's: a deposed master's late
// write can leave such. Otherwise the file has been lost, and the table is an orphan.
//
// It must be given all the tablets of METADATA. If some are damaged, it returns what the
// rest hold beside the error.
func (m *master) survey(ctx context.Context, holders []*pb.Tablet) ([]storedTable, error) {
	tables, damage := m.listTables(ctx)
	if damage != nil && !errors.Is(damage, wire.ErrCorrupt) {
		return nil, damage
	}
	tablets, err := m.catalog.Within(ctx, holders)
	if err != nil && len(tablets) == 0 {
		return nil, err
	}
	rest := metadata.ByTable(tablets)
	for i, t := range tables {
		tables[i].tablets = rest[t.Id]
		delete(rest, t.Id)
	}
	if err = cmp.Or(err, damage); len(rest) == 0 || err != nil {
		return tables, err
	}
	// A file comes before its rows, so one that is missing after they were seen is gone for good.
	later, err := m.listTables(ctx)
	for _, id := range slices.Sorted(maps.Keys(rest)) {
		if slices.ContainsFunc(later, func(t storedTable) bool { return t.Id == id }) {
			return nil, errors.New("another master has made a table meanwhile")
		}
		gone := &pb.Table{Format: metadata.Format, Id: id, Name: rest[id][0].TableName, Deleted: true}
		served := slices.ContainsFunc(rest[id], func(t *pb.Tablet) bool { return t.Contents != nil && t.Epoch > 0 })
		tables = append(tables, storedTable{Table: gone, tablets: rest[id], orphan: served})
	}
	return tables, err
}

// advance takes a table's next step, if it has one.
func (r *round) advance(ctx context.Context, t storedTable) (err error) {
	switch {
	case t.orphan && metadata.InBackup(t.tablets[0]):
		err = fmt.Errorf("METADATA has the rows of this backup, but the lock service has lost its file %s; "+
			"its data is kept: restore the lock replicas' directories, or run kilnd repair", metadata.BackupFile(t.Name))
	case t.orphan:
		err = fmt.Errorf("METADATA has its tablets, but the lock service has lost its file %s; "+
			"its data is kept: restore the lock replicas' directories, or run kilnd repair", metadata.TableFile(t.Name))
	case t.backup != nil:
		return r.advanceBackup(ctx, t)
	case t.Deleted:
		err = r.remove(ctx, t)
	case !t.Ready && t.Restored != nil:
		err = r.restore(ctx, t)
	case !t.Ready:
		err = r.establish(ctx, t)
	case t.Adopted != t.Version:
		err = r.spread(ctx, t)
	default:
		return r.automate(ctx, t.Table)
	}
	if err != nil {
		return fmt.Errorf("table %s: %w", t.Name, err)
	}
	r.wake()
	return nil
}

// establish writes all of a new table's rows at once.
func (r *round) establish(ctx context.Context, t storedTable) error {
	if err := r.writeRows(ctx, firstTablets(t.Table), "created"); err != nil {
		return err
	}
	t.Ready, t.Splits = true, nil
	r.log.Info("created table", "table", t.Name)
	return r.saveTable(ctx, t.Table, t.fileVersion)
}

// writeRows writes all the rows of a new table or backup, unless an earlier attempt has.
func (m *master) writeRows(ctx context.Context, rows []*pb.Tablet, event string) error {
	err := m.catalog.Swap(ctx, nil, rows, event)
	if errors.Is(err, wire.ErrInvalid) {
		// If METADATA has split among the rows since that attempt, no one tablet can take the swap.
		if found, scanErr := m.catalog.Tablets(ctx, rows[0].TableId); scanErr != nil || len(found) > 0 {
			return scanErr
		}
	}
	if errors.Is(err, catalog.ErrChanged) {
		return nil
	}
	return err
}

// firstTablets returns the empty tablets that a table begins with.
func firstTablets(t *pb.Table) []*pb.Tablet {
	tablets := make([]*pb.Tablet, len(t.Splits)+1)
	for i := range tablets {
		tablets[i] = &pb.Tablet{Format: metadata.Format, Id: rand.Uint64(), TableId: t.Id, TableName: t.Name, Pinned: true}
		if i > 0 {
			tablets[i].Start, tablets[i-1].End = t.Splits[i-1], t.Splits[i-1]
		}
	}
	return tablets
}

// spread has every tablet adopt the schema, and then records that. A tablet that is
// loaded after the change reads it for itself.
func (r *round) spread(ctx context.Context, t storedTable) error {
	if err := metadata.Whole(t.Name, t.tablets); err != nil {
		return err
	}
	if err := r.inParallel(ctx, len(t.tablets), func(i int) error { return r.tell(ctx, t, t.tablets[i]) }); err != nil {
		return err
	}
	t.Adopted, t.Erasures = t.Version, nil
	return r.saveTable(ctx, t.Table, t.fileVersion)
}

func (r *round) tell(ctx context.Context, t storedTable, tablet *pb.Tablet) error {
	return call(ctx, r.master, wire.Adopt, tablet.Owner, &pb.AdoptRequest{Tablet: tablet.Id, Table: t.Table})
}

// remove stops a deleted table's tablets and deletes their rows. Once a round finds
// none, it deletes the table's file. Their files are then garbage.
func (r *round) remove(ctx context.Context, t storedTable) error {
	if len(t.tablets) == 0 {
		err := r.catalog.Session.Delete(ctx, metadata.TableFile(t.Name), t.fileVersion)
		if err == nil {
			probe.Hit(probe.TableDeleted)
			r.log.Info("deleted table", "table", t.Name)
		}
		return err
	}
	return r.removeRows(ctx, t)
}

func (r *round) removeRows(ctx context.Context, t storedTable) error {
	return r.inParallel(ctx, len(t.tablets), func(i int) (err error) {
		switch tablet := t.tablets[i]; {
		case tablet.Owner == nil || metadata.InBackup(tablet):
		case r.isDead(tablet.Owner.Id):
			err = r.dead(ctx, tablet.Owner.Id).fence()
		default:
			err = r.tell(ctx, t, tablet)
		}
		if err != nil {
			return err
		}
		return r.catalog.Swap(ctx, t.tablets[i:i+1], nil, "")
	})
}
