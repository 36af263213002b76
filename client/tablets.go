package client

import (
	"context"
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

// Drain has the master move every tablet off the server at an address, and returns
// once it has none. Until it is restarted, it is given tablets only if no other can take them.
// Under TLS it takes a node's certificate.
func (c *Client) Drain(ctx context.Context, address string) error {
	err := backoff.Retry(ctx, func() error { return wire.SitThrough(ctx, c.mail, wire.Drain, address, &pb.Done{}) }, ErrDenied, mail.ErrClosed)
	if err != nil {
		return fmt.Errorf("draining %.80q: %w", address, err)
	}
	return nil
}
