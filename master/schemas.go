package master

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes/lock"
)

// alterTable commits the next version of a schema by writing the table's file. A
// tablet that is loaded afterwards reads it there, and whichever master next runs
// spreadSchemas tells the rest.
func (m *master) alterTable(ctx context.Context, next *pb.Table) error {
	file, _, err := m.catalog.Locks.Read(ctx, metadata.TableFile(next.Name))
	if errors.Is(err, lock.ErrNotFound) {
		return fmt.Errorf("table %s: %w", next.Name, wire.ErrNotFound)
	} else if err != nil {
		return err
	}
	t, err := metadata.ParseTable(file.Data)
	if err != nil {
		return err
	}
	if t.Id != next.Id || !t.Ready || t.Version+1 != next.Version {
		return wire.ErrConflict
	}
	if err := wire.ValidateChange(t.Schema, next.Schema); err != nil {
		return err
	}
	t.Schema, t.Version = next.Schema, next.Version
	return m.saveTable(ctx, t, file.Version)
}

// spreadSchemas has every tablet adopt its table's schema, and then records that.
func (m *master) spreadSchemas(ctx context.Context, tables []storedTable) error {
	tables = slices.DeleteFunc(tables, func(t storedTable) bool { return t.Adopted == t.Version })
	if len(tables) == 0 {
		return nil
	}
	tablets, err := m.catalog.Tablets(ctx, metadata.MetadataName)
	if err != nil {
		return err
	}
	var errs []error
	for _, t := range tables {
		own := slices.DeleteFunc(slices.Clone(tablets), func(tablet *pb.Tablet) bool { return tablet.TableId != t.Id })
		err := errors.Join(inParallel(len(own), func(i int) error {
			ctx, cancel := context.WithTimeout(ctx, loadTimeout)
			defer cancel()
			_, err := wire.Adopt.Call(ctx, m.catalog.Mail, own[i].Owner.GetAddress(), &pb.AdoptRequest{Tablet: own[i].Id, Table: t.Table})
			return err
		})...)
		if err == nil {
			t.Adopted = t.Version
			err = m.saveTable(ctx, t.Table, t.fileVersion)
		}
		if err != nil {
			errs = append(errs, fmt.Errorf("spreading the schema of %s: %w", t.Name, err))
		}
	}
	return errors.Join(errs...)
}
