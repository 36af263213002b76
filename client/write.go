package client

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes/mail"
	"github.com/kilnsim/kiln/table"
)

// writeTimeout is how long a server may be silent about a write that it was sent.
const writeTimeout = 30 * time.Second

// Apply changes a row: all the mutations take effect, in order, or none does.
// When it returns nil the change is durable.
func (t *Table) Apply(ctx context.Context, row string, mutations ...table.Mutation) error {
	_, err := t.write(ctx, row, &pb.WriteRequest{Mutations: exportMutations(mutations)})
	return err
}

// CheckAndMutate is [Table.Apply] if the condition holds, and reports whether it did.
func (t *Table) CheckAndMutate(ctx context.Context, row string, when table.Condition, mutations ...table.Mutation) (bool, error) {
	condition := &pb.WriteRequest_Condition{Family: when.Family, Qualifier: []byte(when.Qualifier)}
	if !when.Absent {
		condition.Value = append([]byte{}, when.Value...)
	}
	reply, err := t.write(ctx, row, &pb.WriteRequest{Mutations: exportMutations(mutations), Condition: condition})
	return reply.GetApplied(), err
}

// Increment adds delta to a counter and returns the sum. A counter is a column
// whose newest value is 8 bytes, big-endian; a missing one counts as 0. The sum
// wraps around on overflow.
func (t *Table) Increment(ctx context.Context, row, family, qualifier string, delta int64) (int64, error) {
	reply, err := t.write(ctx, row, &pb.WriteRequest{
		Increment: &pb.WriteRequest_Increment{Family: family, Qualifier: []byte(qualifier), Delta: delta},
	})
	return reply.GetCounter(), err
}

func (t *Table) write(ctx context.Context, row string, req *pb.WriteRequest) (reply *pb.WriteReply, err error) {
	req.Row = []byte(row)
	schema, err := t.describe(ctx)
	if err == nil {
		err = wire.ValidateWrite(schema, req)
	}
	if err == nil {
		err = t.atTablet(ctx, row, func(at location) (err error) {
			ctx, cancel := context.WithTimeout(ctx, writeTimeout)
			defer cancel()
			req.Tablet = at.tablet
			if reply, err = wire.Write.Call(ctx, t.client.mail, at.address, req); err != nil && !notApplied(err) {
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

// notApplied reports whether err proves that a request had no effect.
func notApplied(err error) bool {
	return errors.Is(err, mail.ErrNotDelivered) || errors.Is(err, wire.ErrNotServing) || wire.Final(err)
}

func exportMutations(mutations []table.Mutation) []*pb.Mutation {
	out := make([]*pb.Mutation, len(mutations))
	for i, m := range mutations {
		out[i] = &pb.Mutation{
			Kind: pb.Mutation_Kind(m.Kind), Family: m.Family, Qualifier: []byte(m.Qualifier),
			Timestamp: int64(m.Timestamp), Value: m.Value,
		}
	}
	return out
}
