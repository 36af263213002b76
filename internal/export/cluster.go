package export

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/backup"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/mail"
)

// backupLife is how long the backups of an export or an import last, if it is never finished.
const backupLife = 7 * 24 * time.Hour

// A Cluster is the one that tables are exported from, or imported into.
type Cluster struct {
	Network nodes.Network // under TLS, with a node's certificate
	Lock    []string
	Store   nodes.Store

	// Patience is how long the cluster may take over any one step, such as a table's backup.
	Patience time.Duration

	// Report is told of progress, by one goroutine at a time.
	Report func(Progress)
}

type connection struct {
	Cluster
	backup.Caller
	client   *client.Client
	identity string // the name of the store's identity file
}

// connect fails unless the store is the cluster's.
func (c Cluster) connect(ctx context.Context) (*connection, error) {
	m := mail.NewClient(c.Network)
	conn := &connection{
		Cluster: c, Caller: backup.Caller{Mail: m, Locks: lock.NewClient(m, c.Lock), Method: wire.NodeBackup},
		client: client.New(client.Config{Network: c.Network, Lock: c.Lock}),
	}
	if err := conn.step(ctx, "finding the cluster", conn.checkStore); err != nil {
		conn.close()
		return nil, err
	}
	return conn, nil
}

func (c *connection) close() {
	c.Mail.Close()
	c.client.Close()
}

func (c *connection) checkStore(ctx context.Context) error {
	file, _, err := c.Locks.Read(ctx, metadata.StoreFile)
	if errors.Is(err, lock.ErrNotFound) {
		return errors.New("no master or tablet server has started yet")
	} else if err != nil {
		return err
	}
	c.identity = string(file.Data)
	found, err := c.Store.Exists(c.identity)
	if err == nil && !found {
		return fmt.Errorf("the store lacks the file %s, so it is not the one that the cluster uses; is it mounted on this machine?", c.identity)
	}
	return err
}

// step gives some work on the cluster a limited time, and says in its error what that was.
func (c *connection) step(ctx context.Context, doing string, work func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, c.Patience)
	defer cancel()
	if err := work(ctx); err != nil {
		return fmt.Errorf("%s: %w", doing, err)
	}
	return nil
}

// eachTable is step for each of an export's tables in turn. It is given the name of the backup
// that an export or an import, which is the kind, has for that table.
func (c *connection) eachTable(ctx context.Context, e *pb.Export, kind, doing string, work func(_ context.Context, backupName string, i int) error) error {
	for i, entry := range e.Entries {
		name := fmt.Sprintf("%s-%016x-%d", kind, e.Id, i+1)
		if err := c.step(ctx, doing+" table "+entry.Table.GetName(), func(ctx context.Context) error { return work(ctx, name, i) }); err != nil {
			return err
		}
	}
	return nil
}

func expiry() int64 { return time.Now().Add(backupLife).UnixMicro() }

// rowsOf returns a backup's rows of METADATA.
func (c *connection) rowsOf(ctx context.Context, b backup.Record) ([]*pb.Tablet, error) {
	rows, err := metadata.ParseTablets(c.client.Table(metadata.MetadataName).Scan(ctx, metadata.From(b.Id, ""), client.Where(metadata.States())))
	if err != nil {
		return nil, err
	}
	return rows, metadata.Whole(b.Name, rows)
}

// deleteBackups removes those of an export or an import, and reports whether there were any.
func (c *connection) deleteBackups(ctx context.Context, e *pb.Export, kind string) (found bool, _ error) {
	err := c.eachTable(ctx, e, kind, "deleting the backup of", func(ctx context.Context, name string, _ int) error {
		b, err := backup.Read(ctx, c.Locks, name)
		if err != nil || !b.Exists() {
			return err
		}
		found = true
		return c.Delete(ctx, b)
	})
	return found, err
}
