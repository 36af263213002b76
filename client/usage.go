package client

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes/mail"
	"github.com/kilnsim/kiln/table"
)

// usageTimeout is how long a server gets before its tablet is looked up again.
const usageTimeout = 2 * time.Second

// Usage is about how many bytes a family takes.
type Usage struct {
	Disk   int64 // in live SSTables
	Memory int64 // in memtables, and in the blocks that an in-memory group keeps
}

// Usage returns the size of each family that the user may read, summed over the tablets.
func (t *Table) Usage(ctx context.Context) (map[string]Usage, error) {
	tablets, err := t.UsageByTablet(ctx, table.Range{})
	if err != nil {
		return nil, err
	}
	total := map[string]Usage{}
	for _, tablet := range tablets {
		for name, u := range tablet.Families {
			total[name] = Usage{total[name].Disk + u.Disk, total[name].Memory + u.Memory}
		}
	}
	return total, nil
}

// A TabletUsage is the [Usage] of each family in one tablet.
type TabletUsage struct {
	Rows     table.Range
	Families map[string]Usage
}

// UsageByTablet is [Table.Usage] for each of the tablets that have some of the rows, in order.
func (t *Table) UsageByTablet(ctx context.Context, rows table.Range) (tablets []TabletUsage, _ error) {
	err := backoff.Retry(ctx, func() error {
		tablets = nil
		overlapped := false
		err := t.eachTablet(ctx, rows, func(at location) error {
			reply, err := wire.Usage.CallWithin(ctx, usageTimeout, t.client.mail, at.address, &pb.UsageRequest{Tablet: at.tablet, Rows: wire.ExportRange(at.rows)})
			if err != nil {
				return err
			}
			families := map[string]Usage{}
			for _, f := range reply.Families {
				families[f.Name] = Usage{f.Disk, f.Memory}
			}
			overlapped = overlapped || len(tablets) > 0 && at.rows.Start != tablets[len(tablets)-1].Rows.End
			tablets = append(tablets, TabletUsage{at.rows, families})
			return nil
		})
		if err == nil && overlapped {
			return errors.New("tablets merged while they were being counted")
		}
		return err
	}, ErrInvalid, ErrNotFound, ErrDenied, ErrCorrupt, mail.ErrClosed)
	if err != nil {
		return nil, fmt.Errorf("measuring table %.80q: %w", t.name, err)
	}
	return tablets, nil
}
