package master

import (
	"context"
	"fmt"

	"github.com/kilnsim/kiln/internal/catalog"
	"github.com/kilnsim/kiln/internal/wal"
)

// checkFounding keeps a master from founding a cluster over the files of one whose root the lock
// service has lost. They would all pass for garbage. Format 1 has no watermark to show that loss.
func (m *master) checkFounding(ctx context.Context) error {
	root, err := m.catalog.Root(ctx)
	if err != nil || root.GetContents() != nil {
		return err
	}
	used, err := wal.FirstUse(m.store)
	if err != nil || used == "" {
		return err
	}
	// The root has contents before anything is written, but it may have got them just now.
	if root, err = m.catalog.Root(ctx); err != nil || root.GetContents() != nil {
		return err
	}
	return catalog.LockServiceBehind(fmt.Sprintf("it has no root tablet that was ever served, but the store has %s", used))
}
