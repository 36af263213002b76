package client

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes/mail"
	"github.com/kilnsim/kiln/table"
)

// A Tablet is a range of a table's rows, as METADATA has it.
type Tablet struct {
	Rows   table.Range
	Server string  // the address of its owner, or empty
	Events []Event // the last few, newest first. They go with the end of its range
}

// An Event is something that happened to a tablet, such as a move.
type Event struct {
	Time time.Time
	Text string
}

// Tablets returns the table's tablets in order. They cover every row once.
func (t *Table) Tablets(ctx context.Context) (tablets []Tablet, _ error) {
	err := backoff.Retry(ctx, func() error {
		stored, err := t.describe(ctx)
		if err != nil {
			return err
		}
		var states []*pb.Tablet
		tablets = nil
		for row, err := range t.client.Table(metadata.MetadataName).Scan(ctx, metadata.From(stored.Id, "")) {
			var state *pb.Tablet
			if data, _ := row.Latest(metadata.Family, metadata.Qualifier); err == nil {
				state, err = metadata.ParseTablet(data)
			}
			if err != nil {
				return err
			}
			states, tablets = append(states, state), append(tablets, Tablet{metadata.Rows(state), state.Owner.GetAddress(), eventsOf(row)})
		}
		return metadata.Whole(t.name, states) // a split during the scan can leave a hole
	}, ErrInvalid, ErrNotFound, ErrDenied, ErrCorrupt, mail.ErrClosed)
	if err != nil {
		return nil, fmt.Errorf("listing the tablets of table %.80q: %w", t.name, err)
	}
	return tablets, nil
}

func eventsOf(row table.Row) (events []Event) {
	for _, c := range row.Cells {
		if c.Family == metadata.EventFamily {
			events = append(events, Event{c.Timestamp.Time(), string(c.Value)})
		}
	}
	return events
}

// Usage is about how many bytes a family takes.
type Usage struct {
	Disk   int64 // in live SSTables
	Memory int64 // in memtables, and in the blocks that an in-memory group keeps
}

// Usage adds up that of every tablet, for each family that the user may read.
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

// A TabletUsage is that of the families in one tablet.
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
			reply, err := wire.Usage.CallWithin(ctx, masterTimeout, t.client.mail, at.address, &pb.UsageRequest{Tablet: at.tablet, Rows: wire.ExportRange(at.rows)})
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

// Drain has the master move every tablet off the server at an address, and returns
// once it has none. Until it is restarted, it is given tablets only if no other can take them.
// Under TLS it takes a node's certificate.
func (c *Client) Drain(ctx context.Context, address string) error {
	err := backoff.Retry(ctx, func() error { return sitThrough(ctx, c.mail, wire.Drain, address, &pb.Done{}) }, ErrDenied, mail.ErrClosed)
	if err != nil {
		return fmt.Errorf("draining %.80q: %w", address, err)
	}
	return nil
}
