package client

import (
	"context"
	"fmt"
	"time"

	"github.com/kilnsim/kiln/internal/backup"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/table"
)

// A Backup is a table's schema and cells, kept from some time in the past. It holds every
// write that was acknowledged before it was asked for, and may hold some that were made before
// it was ready. It shares the table's SSTables, so it does not survive the loss of the store.
//
// Anyone may list backups. To take, change, restore or delete one takes the admin right to
// every family.
type Backup struct {
	Name      string
	Table     string // the name of the table that it is of, which may have been deleted since
	Ready     bool   // it has been taken, and can be restored
	Automated bool   // by the table's [table.BackupPolicy]
	Started   time.Time
	Ended     time.Time // zero until it is ready
	Expires   time.Time // when the master deletes it, by its own clock; zero for never
	Size      int64     // about how many bytes of SSTables it keeps, including those that it shares
}

func backupOf(b *pb.Backup) Backup {
	return Backup{
		Name: b.Name, Table: b.Table.Name, Ready: b.Stage == pb.Backup_STAGE_READY, Automated: b.Automated,
		Started: importTime(b.Started), Ended: importTime(b.Ended), Expires: importTime(b.Expires), Size: b.Size,
	}
}

func importTime(micros int64) time.Time {
	if micros == 0 {
		return time.Time{}
	}
	return time.UnixMicro(micros)
}

func exportExpiry(t time.Time) (int64, error) {
	if t.IsZero() {
		return 0, nil
	} else if t.Year() > 9999 || !t.After(time.UnixMicro(1)) {
		return 0, wire.Invalid("a backup's expiry must be between the years 1970 and 9999, not %v", t)
	}
	return t.UnixMicro(), nil
}

func (c *Client) backups() backup.Caller {
	return backup.Caller{Mail: c.mail, Locks: c.locks, Method: wire.Backup}
}

// backupResult returns a record as a Backup, or says what failed.
func backupResult(doing, name string, r backup.Record, err error) (Backup, error) {
	if err != nil {
		return Backup{}, fmt.Errorf("%s backup %.80q: %w", doing, name, err)
	}
	return backupOf(r.Backup), nil
}

// CreateBackup takes a backup of the table while reads and writes go on, and returns it once
// it is ready. The zero time never expires.
//
// If ctx ends first, the backup may still be taken. So may one that waits for a damaged tablet,
// whose error is both [ErrCorrupt] and [ErrOutcomeUnknown].
func (t *Table) CreateBackup(ctx context.Context, name string, expires time.Time) (Backup, error) {
	r, err := t.startBackup(ctx, name, expires)
	if err == nil {
		r, err = t.client.awaitBackup(ctx, r)
	}
	return backupResult("taking", name, r, err)
}

// StartBackup is [Table.CreateBackup] without the wait. See [Client.AwaitBackup].
func (t *Table) StartBackup(ctx context.Context, name string, expires time.Time) (Backup, error) {
	r, err := t.startBackup(ctx, name, expires)
	return backupResult("starting", name, r, err)
}

func (t *Table) startBackup(ctx context.Context, name string, expires time.Time) (backup.Record, error) {
	micros, err := exportExpiry(expires)
	if err != nil {
		return backup.Record{}, err
	}
	if err := table.ValidateName(name); err != nil {
		return backup.Record{}, wire.Invalid("%v", err)
	}
	stored, err := t.describe(ctx)
	if err != nil {
		return backup.Record{}, err
	}
	return t.client.backups().Start(ctx, name, stored, micros)
}

// AwaitBackup returns a backup once it is ready. It fails as [Table.CreateBackup] does.
func (c *Client) AwaitBackup(ctx context.Context, name string) (Backup, error) {
	r, err := backup.Get(ctx, c.locks, name)
	if err == nil {
		r, err = c.awaitBackup(ctx, r)
	}
	return backupResult("waiting for", name, r, err)
}

func (c *Client) awaitBackup(ctx context.Context, started backup.Record) (ready backup.Record, _ error) {
	err := c.Table(started.Table.Name).unlessDamaged(ctx, func(ctx context.Context) (err error) {
		ready, err = backup.Await(ctx, c.locks, started)
		return err
	})
	return ready, err
}

// Backup returns the backup of that name.
func (c *Client) Backup(ctx context.Context, name string) (Backup, error) {
	r, err := backup.Get(ctx, c.locks, name)
	return backupResult("reading", name, r, err)
}

// Backups returns all the backups, in order of name.
func (c *Client) Backups(ctx context.Context) (all []Backup, _ error) {
	records, err := backup.List(ctx, c.locks)
	if err != nil {
		return nil, fmt.Errorf("listing the backups: %w", err)
	}
	for _, r := range records {
		if r.Exists() {
			all = append(all, backupOf(r.Backup))
		}
	}
	return all, nil
}

// SetBackupExpiry changes when a backup expires. The zero time is never.
func (c *Client) SetBackupExpiry(ctx context.Context, name string, expires time.Time) (Backup, error) {
	var r backup.Record
	micros, err := exportExpiry(expires)
	if err == nil {
		r, err = c.backups().SetExpiry(ctx, name, micros)
	}
	return backupResult("changing", name, r, err)
}

// DeleteBackup deletes a backup, ready or not. Tables that were restored from it keep their cells.
func (c *Client) DeleteBackup(ctx context.Context, name string) error {
	r, err := backup.Get(ctx, c.locks, name)
	if err == nil {
		err = c.backups().Delete(ctx, r)
	}
	_, err = backupResult("deleting", name, r, err)
	return err
}

// RestoreOptions say how a restored table differs from the one in its backup.
type RestoreOptions struct {
	// DropRetention makes every family keep all its cells. Otherwise a rule on age goes on
	// discarding them, however old the backup is.
	DropRetention bool
}

// RestoreBackup makes a new table from a backup, without copying any SSTable. The table has
// the backup's schema and access lists, but is not protected and has no backup policy. If ctx
// ends first, the table may still come to exist.
func (c *Client) RestoreBackup(ctx context.Context, name, newTable string, options RestoreOptions) error {
	r, err := backup.Get(ctx, c.locks, name)
	if err == nil {
		err = c.backups().Restore(ctx, r, &pb.BackupRequest_Target{Table: newTable, DropRetention: options.DropRetention})
	}
	if err == nil {
		_, err = c.Table(newTable).describe(ctx) // the handle may know an earlier table of that name
	}
	if err != nil {
		return fmt.Errorf("restoring backup %.80q to table %.80q: %w", name, newTable, err)
	}
	return nil
}

// RestoredFrom returns the name, table and times of the backup that the table was restored
// from, which may have been deleted since. It returns the zero Backup for any other table.
func (t *Table) RestoredFrom(ctx context.Context) (Backup, error) {
	stored, err := t.describe(ctx)
	from := stored.GetRestored()
	if from == nil {
		return Backup{}, err
	}
	return Backup{Name: from.Name, Table: from.Table, Ready: true, Started: importTime(from.Started), Ended: importTime(from.Ended)}, nil
}
