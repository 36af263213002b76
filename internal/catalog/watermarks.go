package catalog

import (
	"context"
	"errors"
	"fmt"

	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/storage/watermark"
)

// The store and the lock service each record how far the other has got, so that neither can go
// back in time unnoticed, as when one of them is restored from an old copy.

// LastingVersion returns the version of the last change to the lock service's lasting files, given
// the files of its top directory. The rest change whenever a node runs, even on a service that has
// lost its last changes.
func LastingVersion(top []lock.File) (version uint64) {
	for _, f := range top {
		if f.Path != metadata.MasterLock && f.Path != metadata.ServersDir && f.Path != metadata.MarksDir {
			version = max(version, f.Version)
		}
	}
	return version
}

// A comparison is what the store knew of the lock service, and what that had afterwards.
type comparison struct {
	marked uint64
	top    []lock.File
	index  uint64
}

func (c *Catalog) compare(ctx context.Context) (found comparison, _ error) {
	mark, err := watermark.Read(c.store, metadata.LockMarkDir)
	if err != nil {
		return found, err
	}
	found.marked = uint64(mark.Size)
	if found.top, found.index, err = c.Locks.List(ctx, "/"); err != nil {
		return found, err
	}
	if version := LastingVersion(found.top); version < found.marked {
		return found, LockServiceBehind(fmt.Sprintf("its files are at version %d, but %s/%s in the store shows that they reached %d",
			version, metadata.LockMarkDir, mark, found.marked))
	}
	return found, nil
}

// LockServiceBehind returns the error for a lock service that has lost changes.
func LockServiceBehind(evidence string) error {
	return fmt.Errorf("%w: the lock service has lost changes: %s; restore the lock replicas' directories, or run kilnd repair", ErrWrongStore, evidence)
}

// CheckLockService returns [ErrWrongStore] if the lock service has lost changes that the store knows of.
func (c *Catalog) CheckLockService(ctx context.Context) error {
	_, err := c.compare(ctx)
	return err
}

// checkAtStart is CheckLockService and [CheckIndex]. It returns the files of the top directory.
func (c *Catalog) checkAtStart(ctx context.Context) (top []lock.File, _ error) {
	err := CheckIndex(c.store, func() (uint64, error) {
		found, err := c.compare(ctx)
		top = found.top
		return found.index, err
	})
	return top, err
}

// CheckIndex is a test that needs no watermark, and so serves for format 1 too: a server's id is an
// index of the lock service, so no log can be of a greater one than index returns. A service that
// runs raises its index, so the test is sharpest on the disk of one that has not been started.
func CheckIndex(store watermark.Lister, index func() (uint64, error)) error {
	logs, err := store.List(metadata.LogsDir)
	if err != nil {
		return err
	}
	reached, err := index()
	for _, name := range logs {
		if server, ok := metadata.ServerOf(name); ok && err == nil && server > reached {
			err = LockServiceBehind(fmt.Sprintf("its raft.log ends at index %d, but %s/%s in the store shows that it reached %d", reached, metadata.LogsDir, name, server))
		}
	}
	return err
}

// MarkLockService is CheckLockService, and then brings the store's record up to date.
func (c *Catalog) MarkLockService(ctx context.Context) error {
	found, err := c.compare(ctx)
	if version := LastingVersion(found.top); err == nil && version > found.marked {
		return c.markLockService(version)
	}
	return err
}

func (c *Catalog) markLockService(version uint64) error {
	return watermark.Write(c.store, metadata.LockMarkDir, watermark.Mark{Size: int64(version)})
}

// LogMarkCopier returns what keeps a copy of a server's watermark in the lock service, while ctx lasts.
func (c *Catalog) LogMarkCopier(ctx context.Context, server uint64) *watermark.Recorder {
	var version uint64
	return watermark.NewRecorder(func(m watermark.Mark) (err error) {
		version, err = c.Session.Write(ctx, metadata.DirOf(metadata.MarksDir, server), []byte(m.String()), version)
		return err
	})
}

// LogMarkCopies returns what reads those copies, while ctx lasts.
func (c *Catalog) LogMarkCopies(ctx context.Context) func(server uint64) (watermark.Mark, error) {
	return func(server uint64) (watermark.Mark, error) {
		file, _, err := c.Locks.Read(ctx, metadata.DirOf(metadata.MarksDir, server))
		if errors.Is(err, lock.ErrNotFound) {
			err = nil
		}
		mark, _ := watermark.Parse(string(file.Data))
		return mark, err
	}
}
