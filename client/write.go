package client

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes/mail"
	"github.com/kilnsim/kiln/table"
)

// writeTimeout is how long a server may be silent about a small write that it was sent.
const writeTimeout = 30 * time.Second

var errBadReply = fmt.Errorf("%w: the server's reply makes no sense", ErrOutcomeUnknown)

// Apply changes a row: all the mutations take effect, in order, or none does.
// When it returns nil the change is durable.
func (t *Table) Apply(ctx context.Context, row string, mutations ...table.Mutation) error {
	_, err := t.write(ctx, row, &pb.WriteRequest{Mutations: wire.ExportMutations(mutations)})
	return err
}

// CheckAndMutate applies then if the predicate passes any cell of the row, and
// otherwise if not, in one atomic step. It reports which. Either may be empty.
func (t *Table) CheckAndMutate(ctx context.Context, row string, predicate table.Filter, then, otherwise []table.Mutation) (matched bool, _ error) {
	f, err := wire.ExportFilter(predicate)
	if err != nil {
		return false, err
	}
	reply, err := t.write(ctx, row, &pb.WriteRequest{Predicate: f, Mutations: wire.ExportMutations(then), Otherwise: wire.ExportMutations(otherwise)})
	return reply.GetMatched(), err
}

// Update makes all the updates, in order, or none. It returns the cells that it wrote.
func (t *Table) Update(ctx context.Context, row string, updates ...table.Update) (table.Row, error) {
	reply, err := t.write(ctx, row, &pb.WriteRequest{Updates: wire.ExportUpdates(updates)})
	if err != nil {
		return table.Row{}, err
	}
	rows, err := wire.ParsePage(reply.Cells)
	if err != nil || len(rows) != 1 {
		return table.Row{}, errors.Join(errBadReply, err)
	}
	return rows[0], nil
}

// Increment makes one [table.Increment], and returns the sum.
func (t *Table) Increment(ctx context.Context, row, family, qualifier string, delta int64) (int64, error) {
	written, err := t.Update(ctx, row, table.Increment(family, qualifier, delta))
	if err != nil {
		return 0, err
	} else if sum := written.Cells[0].Value; len(sum) == 8 {
		return int64(binary.BigEndian.Uint64(sum)), nil
	}
	return 0, errBadReply
}

func (t *Table) write(ctx context.Context, row string, req *pb.WriteRequest) (reply *pb.WriteReply, err error) {
	req.Row = []byte(row)
	id, err := t.id(ctx)
	if err == nil {
		err = wire.ValidateWrite(id, req)
	}
	if err == nil {
		limit := writeTimeout + wire.TimeToCarry(sizeOfValid(req))
		err = t.atTablet(ctx, place{row: row}, func(at location) (err error) {
			req.Tablet = at.tablet
			if reply, err = wire.Write.CallWithin(ctx, limit, t.client.mail, at.address, req); err != nil && !notApplied(err) {
				return fmt.Errorf("%w: %w", ErrOutcomeUnknown, err)
			}
			return err
		})
	}
	if err != nil {
		return nil, fmt.Errorf("writing row %.80q of table %s: %w", row, t.name, err)
	}
	return reply, nil
}

// sizeOfValid is the size that [wire.ValidateWrite] has just measured.
func sizeOfValid(req *pb.WriteRequest) int {
	return proto.MarshalOptions{UseCachedSize: true}.Size(req)
}

// notApplied reports whether err proves that a request had no effect.
func notApplied(err error) bool {
	return errors.Is(err, mail.ErrNotDelivered) || errors.Is(err, wire.ErrNotServing) || errors.Is(err, wire.ErrBusy) || wire.Final(err)
}
