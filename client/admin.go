package client

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes/lock"
	"github.com/kilnsim/kiln/nodes/mail"
	"github.com/kilnsim/kiln/table"
)

const (
	// masterTimeout is how long a master gets before its lock is read again.
	masterTimeout = 2 * time.Second

	// compactionsAtOnce is how many tablets are asked. A server takes its own in turn.
	compactionsAtOnce = 64
)

// CreateTable makes a table whose tablets begin at the given row keys, which must
// ascend. If ctx ends first, the table may still come to exist.
func (c *Client) CreateTable(ctx context.Context, name string, schema table.Schema, splits ...string) error {
	// The id tells the master a retry of this call from a rival with the same name.
	t := &pb.Table{Format: metadata.Format, Id: metadata.FirstUserID + rand.Uint64N(math.MaxUint64-metadata.FirstUserID), Name: name}
	for _, key := range splits {
		t.Splits = append(t.Splits, []byte(key))
	}
	err := setSchema(t, schema)
	if err == nil {
		err = backoff.Retry(ctx, func() error { return c.tellMaster(ctx, wire.CreateTable, t) }, ErrExists, ErrInvalid, lock.ErrInvalid, mail.ErrClosed)
	}
	if err == nil {
		_, err = c.Table(name).id(ctx)
	}
	if err != nil {
		return fmt.Errorf("creating table %.80q: %w", name, err)
	}
	return nil
}

func setSchema(t *pb.Table, schema table.Schema) error {
	if err := schema.Validate(); err != nil {
		return fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	t.Schema = wire.ExportSchema(schema)
	return wire.ValidateTable(t)
}

func (c *Client) tellMaster(ctx context.Context, method mail.Method[pb.Table, pb.Done], t *pb.Table) error {
	master, _, err := c.locks.Read(ctx, metadata.MasterLock)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, masterTimeout)
	defer cancel()
	_, err = method.Call(ctx, c.mail, string(master.Data), t)
	return err
}

// Schema returns the table's present schema.
func (t *Table) Schema(ctx context.Context) (table.Schema, error) {
	stored, err := t.describe(ctx, 0)
	return wire.ImportSchema(stored.GetSchema()), err
}

// Alter has change edit the table's schema, and returns once every tablet goes by
// the result. Reads and writes go on meanwhile. Families can be added, moved between
// groups and given other retention, but not removed. If ctx ends first, the change
// may still be made.
//
// After a failure or a rival change, change is called again on a fresh schema. That
// may be its own earlier result, which it should then leave as it is.
func (t *Table) Alter(ctx context.Context, change func(*table.Schema)) error {
	var version uint64
	err := backoff.Retry(ctx, func() error {
		stored, err := t.describe(ctx, 0)
		if err != nil {
			return err
		}
		before, schema := stored.Schema, wire.ImportSchema(stored.Schema)
		change(&schema)
		if err := setSchema(stored, schema); err != nil {
			return err
		}
		if version = stored.Version; proto.Equal(stored.Schema, before) {
			return nil
		}
		version++
		stored.Version++
		return t.client.tellMaster(ctx, wire.AlterTable, stored)
	}, ErrInvalid, ErrNotFound, lock.ErrInvalid, mail.ErrClosed)
	if err == nil {
		_, err = t.describe(ctx, version)
	}
	if err != nil {
		return fmt.Errorf("altering table %.80q: %w", t.name, err)
	}
	return nil
}

// Flush returns once every write that was acknowledged before the call is in an
// SSTable. Writes are durable without it.
func (t *Table) Flush(ctx context.Context) error { return t.compact(ctx, false) }

// Compact runs a major compaction of every tablet. When it returns, the table's
// SSTables hold nothing that had been deleted, overwritten or discarded
// before the call, and no marker of such a deletion.
func (t *Table) Compact(ctx context.Context) error { return t.compact(ctx, true) }

func (t *Table) compact(ctx context.Context, major bool) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var tasks sync.WaitGroup
	var firstErr atomic.Pointer[error]
	note := func(err error) {
		if err != nil && firstErr.CompareAndSwap(nil, &err) {
			cancel()
		}
	}
	slots := make(chan struct{}, compactionsAtOnce)
	note(t.eachTablet(ctx, table.Range{}, func(at location) error {
		slots <- struct{}{}
		tasks.Go(func() {
			defer func() { <-slots }()
			note(t.eachTablet(ctx, at.rows, func(at location) error { return t.compactAt(ctx, at, major) }))
		})
		return nil
	}))
	tasks.Wait()
	if err := firstErr.Load(); err != nil {
		return fmt.Errorf("compacting table %.80q: %w", t.name, *err)
	}
	return nil
}

func (t *Table) compactAt(ctx context.Context, at location, major bool) error {
	req := &pb.CompactRequest{Tablet: at.tablet, Major: major, Rows: wire.ExportRange(at.rows)}
	for _, err := range listen(ctx, t.client.mail, wire.Compact, at.address, req, 10*wire.Heartbeat) {
		if err != nil {
			return err
		}
	}
	return nil
}
