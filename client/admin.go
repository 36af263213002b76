package client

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
	"github.com/kilnsim/kiln/table"
)

const (
	// masterTimeout is how long a master gets before its lock is read again. It doubles while
	// masters fail to answer in time, up to maxMasterDoublings times, since the cluster may be slow.
	masterTimeout      = 2 * time.Second
	maxMasterDoublings = 5

	// adoptionPatience is how long a change may wait for its tablets before they are asked why.
	adoptionPatience = 5 * time.Second
)

// CreateTable makes a table whose tablets begin at the given row keys, which must
// ascend. Tablets split and merge later, but never across those keys. If ctx ends first,
// the table may still come to exist.
func (c *Client) CreateTable(ctx context.Context, name string, schema table.Schema, splits ...string) error {
	// The id tells the master a retry of this call from a rival with the same name.
	t := &pb.Table{Format: metadata.Format, Id: metadata.NewTableID(), Name: name}
	for _, key := range splits {
		t.Splits = append(t.Splits, []byte(key))
	}
	err := setSchema(t, schema)
	if err == nil {
		err = backoff.Retry(ctx, func() error { return tellMaster(ctx, c, wire.CreateTable, t) }, ErrExists, ErrInvalid, ErrDenied, lock.ErrInvalid, mail.ErrClosed)
	}
	if err == nil {
		_, err = c.Table(name).describe(ctx)
	}
	if err != nil {
		return fmt.Errorf("creating table %.80q: %w", name, err)
	}
	return nil
}

// Tables returns the names of the tables, in order.
func (c *Client) Tables(ctx context.Context) (names []string, _ error) {
	files, _, err := c.locks.List(ctx, metadata.TablesDir)
	if err != nil && !errors.Is(err, lock.ErrNotFound) {
		return nil, fmt.Errorf("listing the tables: %w", err)
	}
	for _, f := range files {
		if t, err := metadata.ParseTable(f.Data); err != nil {
			return nil, fmt.Errorf("%s: %w", f.Path, err)
		} else if !t.Deleted {
			names = append(names, t.Name)
		}
	}
	return names, nil
}

func setSchema(t *pb.Table, schema table.Schema) error {
	if err := schema.Validate(); err != nil {
		return fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	t.Schema = wire.ExportSchema(schema)
	return wire.ValidateTable(t)
}

func tellMaster[Request any](ctx context.Context, c *Client, method mail.Method[Request, pb.Done], req *Request) error {
	master, _, err := c.locks.Read(ctx, metadata.MasterLock)
	if err != nil {
		return err
	}
	doublings := c.masterDoublings.Load()
	attempt, cancel := context.WithTimeout(ctx, masterTimeout<<doublings)
	defer cancel()
	_, err = method.Call(attempt, c.mail, string(master.Data), req)
	if err == nil {
		c.masterDoublings.Store(0)
	} else if attempt.Err() != nil && ctx.Err() == nil {
		c.masterDoublings.Store(min(doublings+1, maxMasterDoublings))
	}
	return err
}

// Schema returns the table's present schema.
func (t *Table) Schema(ctx context.Context) (table.Schema, error) {
	stored, err := t.describe(ctx)
	return wire.ImportSchema(stored.GetSchema()), err
}

// Alter has change edit the table's schema, and returns once every tablet goes by
// the result. Reads and writes go on meanwhile. Families can be added, moved between
// groups and given other retention and access; see [Table.DropFamily] to remove one.
// If a rival's change comes first, change is called again on the result of that.
//
// Like the other changes of a table, it is made once or not at all, whatever crashes.
// If ctx ends first, it may still be made. So may one that waits for a damaged tablet,
// whose error is both [ErrCorrupt] and [ErrOutcomeUnknown].
func (t *Table) Alter(ctx context.Context, change func(*table.Schema)) error {
	return t.Revise(ctx, func(s *table.Schema) ([]string, error) {
		change(s)
		return nil, nil
	})
}

// Revise is [Table.Alter] for a change that may fail, or drop families in the same step.
// Those that it returns lose all their cells. It takes them out of the schema, or leaves
// in their place new families of the same names.
func (t *Table) Revise(ctx context.Context, change func(*table.Schema) (dropped []string, _ error)) error {
	return t.alter(ctx, "altering", func(stored *pb.Table, req *pb.AlterRequest) (err error) {
		before, schema := stored.Schema, wire.ImportSchema(stored.Schema)
		if req.Dropped, err = change(&schema); err != nil {
			return err
		}
		for _, family := range req.Dropped {
			if table.ValidateName(family) != nil {
				return wire.NoFamily(family)
			}
		}
		err = setSchema(stored, schema)
		if len(req.Dropped) > 0 || !proto.Equal(stored.Schema, before) {
			req.Change = &pb.AlterRequest_Schema{Schema: stored.Schema}
		}
		if err == nil && before.GetBackups() != nil && stored.Schema.Backups == nil {
			stored.Schema.Backups = new(pb.Schema_BackupPolicy) // left unset, the policy would stay
		}
		return err
	})
}

// DropFamily removes a family and all its cells. One of that name that is added later is empty.
func (t *Table) DropFamily(ctx context.Context, family string) error {
	return t.Revise(ctx, func(s *table.Schema) ([]string, error) {
		s.Families = slices.DeleteFunc(s.Families, func(f table.Family) bool { return f.Name == family })
		return []string{family}, nil
	})
}

// DropRows deletes the rows in a range, at a cost that does not depend on how many
// there are. The zero Range is all of them. Each tablet does so at one moment during the call.
func (t *Table) DropRows(ctx context.Context, rows table.Range) error {
	return t.alter(ctx, "dropping rows of", func(_ *pb.Table, req *pb.AlterRequest) error {
		req.Change = &pb.AlterRequest_DropRows{DropRows: wire.ExportRange(rows)}
		return nil
	})
}

// Delete removes the table and all its data. Its name can then be used again.
func (t *Table) Delete(ctx context.Context) error {
	return t.alter(ctx, "deleting", func(_ *pb.Table, req *pb.AlterRequest) error {
		req.Change = &pb.AlterRequest_Delete{Delete: true}
		return nil
	})
}

// alter sends the change that propose fills in, if any. It learns from the table's file
// whether an attempt was made: that has the tokens of the last few changes.
func (t *Table) alter(ctx context.Context, doing string, propose func(*pb.Table, *pb.AlterRequest) error) error {
	req := &pb.AlterRequest{Name: t.name, Token: rand.Uint64()}
	stored, err := t.describe(ctx)
	for pause := (backoff.Backoff{}); err == nil; {
		req.Id, req.Version, req.Change = stored.Id, stored.Version, nil
		if err = propose(stored, req); err != nil || req.Change == nil {
			break
		}
		sendErr := tellMaster(ctx, t.client, wire.AlterTable, req)
		if stored, err = t.await(ctx, func(*pb.Table) bool { return true }); err != nil {
			break
		}
		gone := stored.GetId() != req.Id
		if sendErr == nil || !gone && slices.Contains(stored.Changes, req.Token) || gone && req.GetDelete() {
			req.Version++
			break
		}
		switch {
		case wire.Final(sendErr):
			err = sendErr
		case gone || stored.Deleted:
			err = wire.ErrNoTable
		case stored.Version-req.Version > wire.RecentChanges:
			err = fmt.Errorf("%w: too many other changes have been made meanwhile", ErrOutcomeUnknown)
		default:
			err = pause.Wait(ctx, sendErr)
		}
	}
	if err == nil {
		err = t.awaitAdoption(ctx, req.Id, req.Version)
	}
	if err != nil {
		return fmt.Errorf("%s table %.80q: %w", doing, t.name, err)
	}
	return nil
}

// awaitAdoption returns once every tablet goes by the version, or the table is gone.
func (t *Table) awaitAdoption(ctx context.Context, id, version uint64) error {
	return t.unlessDamaged(ctx, func(ctx context.Context) error {
		_, err := t.await(ctx, func(now *pb.Table) bool { return now.GetId() != id || !now.Deleted && now.Adopted >= version })
		return err
	})
}

// unlessDamaged calls wait, which waits for every tablet to do something, and ends it if one
// is too damaged to open. Such a tablet never will, and nothing in the lock service says so.
func (t *Table) unlessDamaged(ctx context.Context, wait func(context.Context) error) error {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	asking := time.AfterFunc(adoptionPatience, func() {
		for pause := (backoff.Backoff{Longest: time.Minute}); ; {
			_, err := t.Usage(ctx)
			if errors.Is(err, ErrCorrupt) {
				stop(fmt.Errorf("%w: %w", ErrOutcomeUnknown, err))
			}
			if pause.Wait(ctx, err) != nil {
				return
			}
		}
	})
	defer asking.Stop()
	err := wait(ctx)
	if cause := context.Cause(ctx); err != nil && errors.Is(cause, ErrCorrupt) {
		return cause
	}
	return err
}
