package master

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes/lock"
)

// createTable commits a table by writing its file. Whichever master next runs
// finishTables does the rest.
func (m *master) createTable(ctx context.Context, t *pb.Table) error {
	if t.Ready || t.Version != 0 || t.Adopted != 0 {
		return wire.Invalid("the table is not a new one")
	}
	err := m.saveTable(ctx, t, 0)
	if errors.Is(err, lock.ErrConflict) {
		var existing *pb.Table
		if existing, err = m.catalog.Table(ctx, t.Name); err == nil && existing.Id != t.Id {
			return wire.ErrExists
		}
	}
	return err
}

func (m *master) saveTable(ctx context.Context, t *pb.Table, version uint64) error {
	data, err := proto.Marshal(t)
	if err == nil {
		_, err = m.catalog.Session.Write(ctx, metadata.TableFile(t.Name), data, version)
	}
	return err
}

// A storedTable is a table, and the version of the file that it was read from.
type storedTable struct {
	*pb.Table
	fileVersion uint64
}

// finishTables writes the METADATA rows of the tables that are not ready. It
// returns those that were.
func (m *master) finishTables(ctx context.Context) (ready []storedTable, _ error) {
	files, _, err := m.catalog.Locks.List(ctx, metadata.TablesDir)
	if err != nil {
		return nil, err
	}
	for _, f := range files {
		t, err := metadata.ParseTable(f.Data)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", f.Path, err)
		}
		if t.Ready {
			ready = append(ready, storedTable{t, f.Version})
			continue
		}
		for _, tablet := range firstTablets(t) {
			if _, err := m.catalog.Insert(ctx, tablet); err != nil {
				return nil, err
			}
		}
		t.Ready, t.Splits = true, nil
		if err := m.saveTable(ctx, t, f.Version); err != nil {
			return nil, err
		}
		m.log.Info("created table", "table", t.Name)
	}
	return ready, nil
}

// firstTablets returns the empty tablets that a table begins with.
func firstTablets(t *pb.Table) []*pb.Tablet {
	tablets := make([]*pb.Tablet, len(t.Splits)+1)
	for i := range tablets {
		tablets[i] = &pb.Tablet{Format: metadata.Format, Id: rand.Uint64(), TableId: t.Id, TableName: t.Name}
		if i > 0 {
			tablets[i].Start, tablets[i-1].End = t.Splits[i-1], t.Splits[i-1]
		}
	}
	return tablets
}
