package client

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/table"
)

// compactionsAtOnce is how many tablets are asked. A server takes its own in turn.
const compactionsAtOnce = 64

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
	return wire.SitThrough(ctx, t.client.mail, wire.Compact, at.address, req)
}
