package master

import (
	"context"
	"errors"

	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
)

// errCopying puts off a collection. It is no fault, and passes within a round or two.
var errCopying = errors.New("a backup or a restore is copying rows of METADATA")

// isCopying reports whether some master may be about to write rows that it read earlier.
func (t storedTable) isCopying() bool {
	return !t.Deleted && (t.backup.GetStage() == pb.Backup_STAGE_COPYING || t.Restored != nil && !t.Ready)
}

// withoutCopies fails a scan of METADATA during which any backup changed.
//
// A scan is not atomic. It could pass the place of a copy before that is written, and reach
// the original after that has let go of a file. So a scan fails if a copy is under way when
// it starts, which it sees by isCopying. A backup that starts copying later changes its file.
// A restore that starts later is safe unless its backup is deleted, which changes that file too.
func (m *master) withoutCopies(ctx context.Context, scan func(context.Context) ([]*pb.Tablet, error)) ([]*pb.Tablet, error) {
	before, err := m.backupsVersion(ctx)
	if err != nil {
		return nil, err
	}
	tablets, scanErr := scan(ctx)
	after, err := m.backupsVersion(ctx)
	if err == nil && after != before {
		return nil, errCopying
	}
	return tablets, errors.Join(scanErr, err)
}

// backupsVersion goes up whenever a backup's file is made, changed or deleted.
func (m *master) backupsVersion(ctx context.Context) (uint64, error) {
	dir, _, err := m.catalog.Locks.Read(ctx, metadata.BackupsDir)
	if errors.Is(err, lock.ErrNotFound) {
		return 0, nil
	}
	return dir.Version, err
}
