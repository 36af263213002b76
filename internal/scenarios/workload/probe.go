package workload

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/table"
)

// Probe returns once the table has taken a write and a read at each of its initial splits, and
// every tablet of the workload's has answered, whichever table it is of.
func (w *Workload) Probe(ctx context.Context, c Node) error {
	err := atOnce(w.shares(), func(_ int, s share) error { return w.probe(ctx, c.Table(w.Table), s) })
	if t, ok := w.behaviour.(*tables); ok && err == nil {
		for _, name := range t.names() {
			// A client's own table may be deleted at any time.
			if _, err := c.Table(name).Usage(ctx); w.unlessDamage(err) != nil && !errors.Is(err, client.ErrNotFound) {
				return err
			}
		}
	}
	return err
}

func (w *Workload) probe(ctx context.Context, t *client.Table, s share) error {
	for _, start := range s.starts {
		row := probeRow(start)
		err := insist(ctx, t, row, table.DeleteRow())
		if err == nil {
			_, err = t.Get(ctx, row)
		}
		if w.unlessDamage(err) != nil {
			return fmt.Errorf("the tablet of table %s that starts at %q: %w", w.Table, start, err)
		}
	}
	if _, err := t.UsageByTablet(ctx, s.rows); w.unlessDamage(err) != nil {
		return err
	}
	return nil
}

// probeRow is just after the start of a tablet, and no client's.
func probeRow(start string) string { return start + "\x00probe" }

// insist repeats a write that leaves nothing behind until it is acknowledged. Each attempt gets
// longer than the last, so that a cluster which is merely slow gets one through.
func insist(ctx context.Context, t *client.Table, row string, mutations ...table.Mutation) (err error) {
	for again, limit := true, time.Second; again; limit = min(2*limit, 30*time.Second) {
		attempt, cancel := context.WithTimeout(ctx, limit)
		err = t.Apply(attempt, row, mutations...)
		cancel()
		again = excusable(err) && ctx.Err() == nil
	}
	return err
}
