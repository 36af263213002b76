package catalog

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"

	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/nodes"
)

// ErrWrongStore says that a node's store and its lock service are not of one cluster, or that
// the lock service has gone back in time. The node has changed neither, and stops. Its operator
// must find out which of them is the wrong one.
var ErrWrongStore = errors.New("the store and the lock service do not belong together")

// checkStore must pass before a session touches the store. A server whose store was not mounted
// would write where no heir can read, and a master whose lock service had lost its files would
// take everything in the store for garbage.
//
// The first node of a new cluster makes a file of a random name in the store, and then records
// that name in the lock service.
func (c *Catalog) checkStore(ctx context.Context) error {
	file, _, err := c.Locks.Read(ctx, metadata.StoreFile)
	if errors.Is(err, lock.ErrNotFound) {
		if err = c.pair(ctx, c.store); err == nil {
			file, _, err = c.Locks.Read(ctx, metadata.StoreFile)
		}
		if errors.Is(err, lock.ErrNotFound) {
			return fmt.Errorf("%w: the store has a cluster's files, but the lock service is new; "+
				"restore the lock replicas' directories, or use an empty store", ErrWrongStore)
		}
	}
	if err != nil {
		return err
	}
	found, err := c.store.Exists(string(file.Data))
	if err == nil && !found {
		return fmt.Errorf("%w: the store lacks the file %s; is it mounted, and the one that the other nodes use?", ErrWrongStore, file.Data)
	}
	return err
}

// NewIdentity returns a name for the file by which the lock service knows its store.
func NewIdentity() string { return metadata.IdentityDir + "/" + rand.Text() }

// pair does nothing to a store that has been used, and yields to a rival.
func (c *Catalog) pair(ctx context.Context, store nodes.Store) error {
	for _, dir := range []string{metadata.LogsDir, metadata.SSTablesDir} {
		if names, err := store.List(dir); err != nil || len(names) > 0 {
			return err
		}
	}
	name := NewIdentity()
	err := record.WriteFile(store, name, nil)
	if err != nil {
		return err
	}
	if _, err = c.Session.Write(ctx, metadata.StoreFile, []byte(name), 0); errors.Is(err, lock.ErrConflict) {
		_ = store.Remove(name) // if it stays, it means nothing
		return nil
	}
	return err
}
