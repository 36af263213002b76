package backup

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes/mail"
)

// masterTimeout is how long a master gets for a small request before its lock is read again.
const masterTimeout = 2 * time.Second

// A Caller asks the master for changes. Each is made once or not at all, whatever crashes.
// If the context ends first, it may still be made.
type Caller struct {
	Mail   *mail.Client
	Locks  *lock.Client
	Method mail.Method[pb.BackupRequest, pb.Done] // [wire.Backup] or [wire.NodeBackup]
}

func (c Caller) sendOnce(ctx context.Context, req *pb.BackupRequest, limit time.Duration) error {
	master, _, err := c.Locks.Read(ctx, metadata.MasterLock)
	if err == nil {
		_, err = c.Method.CallWithin(ctx, limit, c.Mail, string(master.Data), req)
	}
	return err
}

func retry(ctx context.Context, attempt func() error) error {
	return backoff.Retry(ctx, attempt,
		wire.ErrInvalid, wire.ErrDenied, wire.ErrNotFound, wire.ErrExists, wire.ErrCorrupt, wire.ErrPrecondition, lock.ErrInvalid, mail.ErrClosed)
}

// send repeats a request until a master has carried it out or refused it. Each timeout
// doubles the next, so that a slow cluster gets through.
func (c Caller) send(ctx context.Context, req *pb.BackupRequest) error {
	limit := masterTimeout + wire.TimeToCarry(proto.Size(req))
	longest := 4 * limit
	return retry(ctx, func() error {
		err := c.sendOnce(ctx, req, limit)
		if errors.Is(err, context.DeadlineExceeded) {
			limit = min(2*limit, longest)
		}
		return err
	})
}

// create sends a request that makes a backup, and returns the record that it made.
func (c Caller) create(ctx context.Context, req *pb.BackupRequest) (Record, error) {
	if err := c.send(ctx, req); errors.Is(err, wire.ErrNotFound) {
		return Record{}, fmt.Errorf("table %s: %w", req.GetCreate().GetTable(), wire.ErrNoTable)
	} else if err != nil {
		return Record{}, err
	}
	r, err := Read(ctx, c.Locks, req.Name)
	if err == nil && (!r.Exists() || r.Token != req.Token) {
		return Record{}, errUnfinished
	}
	return r, err
}

// Start begins a backup of a table. The expiry is in microseconds since 1970, or 0 for never.
func (c Caller) Start(ctx context.Context, name string, of *pb.Table, expires int64) (Record, error) {
	create := &pb.BackupRequest_Source{Table: of.Name, TableId: of.Id, Expires: expires}
	return c.create(ctx, &pb.BackupRequest{Name: name, Token: rand.Uint64(), Change: &pb.BackupRequest_Create{Create: create}})
}

// BeginImport makes a backup whose files the caller is to write, or finds the one that an
// earlier call with the same token made.
func (c Caller) BeginImport(ctx context.Context, name string, token uint64, in *pb.BackupRequest_Import) (Record, error) {
	return c.create(ctx, &pb.BackupRequest{Name: name, Token: token, Change: &pb.BackupRequest_BeginImport{BeginImport: in}})
}

// EndImport makes such a backup ready. All its files must be durable.
func (c Caller) EndImport(ctx context.Context, r Record) error {
	return ofBackup(c.send(ctx, &pb.BackupRequest{Name: r.Name, Id: r.Id, Change: &pb.BackupRequest_EndImport{EndImport: true}}))
}

// ofBackup restores what an error loses in a message: which thing was not found.
func ofBackup(err error) error {
	if errors.Is(err, wire.ErrNotFound) {
		return wire.ErrNoBackup
	}
	return err
}

// SetExpiry changes when a backup expires, and returns its record.
func (c Caller) SetExpiry(ctx context.Context, name string, expires int64) (r Record, _ error) {
	var id uint64
	err := retry(ctx, func() (err error) {
		if r, err = Get(ctx, c.Locks, name); err != nil {
			return err
		} else if id != 0 && r.Id != id {
			return wire.ErrNoBackup
		}
		id, r.Expires = r.Id, expires
		change := &pb.BackupRequest_Expiry{FileVersion: r.FileVersion, Expires: expires}
		return c.sendOnce(ctx, &pb.BackupRequest{Name: name, Id: id, Change: &pb.BackupRequest_SetExpiry{SetExpiry: change}}, 4*masterTimeout)
	})
	return r, ofBackup(err)
}

// Delete deletes a backup, unless it is gone already.
func (c Caller) Delete(ctx context.Context, r Record) error {
	err := c.send(ctx, &pb.BackupRequest{Name: r.Name, Id: r.Id, Change: &pb.BackupRequest_Delete{Delete: true}})
	if errors.Is(err, wire.ErrNotFound) {
		return nil
	}
	return err
}

// Restore makes a table from a backup, and returns once the table is ready.
func (c Caller) Restore(ctx context.Context, r Record, how *pb.BackupRequest_Target) error {
	req := &pb.BackupRequest{Name: r.Name, Id: r.Id, Token: rand.Uint64(), Change: &pb.BackupRequest_Restore{Restore: how}}
	if err := c.send(ctx, req); err != nil {
		return ofBackup(err)
	}
	t, err := AwaitTable(ctx, c.Locks, how.Table)
	if err == nil && !slices.Contains(t.GetChanges(), req.Token) {
		return fmt.Errorf("%w: the backup or the new table was deleted meanwhile", wire.ErrNoBackup)
	}
	return err
}

// AwaitTable returns the table of that name once it is ready, or nil if there is none.
func AwaitTable(ctx context.Context, locks *lock.Client, name string) (*pb.Table, error) {
	for path := metadata.TableFile(name); ; {
		file, index, err := locks.Read(ctx, path)
		if errors.Is(err, lock.ErrNotFound) {
			return nil, nil
		} else if err != nil {
			return nil, err
		}
		t, err := metadata.ParseTable(file.Data)
		if err != nil || t.Deleted {
			return nil, err
		} else if t.Ready {
			return t, nil
		}
		if err := locks.Watch(ctx, path, index); err != nil {
			return nil, err
		}
	}
}
