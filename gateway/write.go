package gateway

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"cloud.google.com/go/bigtable/apiv2/bigtablepb"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/table"
)

// A dataService is google.bigtable.v2.Bigtable.
type dataService struct {
	bigtablepb.UnimplementedBigtableServer
	*backend
}

// refuseViews keeps a request that names a view from reaching the table behind it.
func refuseViews(authorized, materialized string) error {
	if authorized != "" {
		return unimplemented("authorized views")
	} else if materialized != "" {
		return unimplemented("materialized views")
	}
	return nil
}

func (*dataService) PingAndWarm(_ context.Context, req *bigtablepb.PingAndWarmRequest) (*bigtablepb.PingAndWarmResponse, error) {
	return &bigtablepb.PingAndWarmResponse{}, checkInstance(req.Name)
}

func (s *dataService) MutateRow(ctx context.Context, req *bigtablepb.MutateRowRequest) (*bigtablepb.MutateRowResponse, error) {
	entry, err := importEntry(req)
	if err := cmp.Or(refuseViews(req.AuthorizedViewName, ""), err); err != nil {
		return nil, err
	}
	return &bigtablepb.MutateRowResponse{}, s.onTable(ctx, req.TableName, effortOf(entry.Mutations), func(ctx context.Context, t *client.Table) error {
		return t.Apply(ctx, entry.Row, entry.Mutations...)
	})
}

func (s *dataService) CheckAndMutateRow(ctx context.Context, req *bigtablepb.CheckAndMutateRowRequest) (*bigtablepb.CheckAndMutateRowResponse, error) {
	predicate, badPredicate := importFilter(req.PredicateFilter)
	then, badThen := importEach(req.TrueMutations, importMutation)
	otherwise, badOtherwise := importEach(req.FalseMutations, importMutation)
	if err := cmp.Or(refuseViews(req.AuthorizedViewName, ""), checkRowKey(req.RowKey), badPredicate, badThen, badOtherwise); err != nil {
		return nil, err
	}
	reply, e := new(bigtablepb.CheckAndMutateRowResponse), effort{size: effortOf(then).size + effortOf(otherwise).size, once: true}
	return reply, s.onTable(ctx, req.TableName, e, func(ctx context.Context, t *client.Table) (err error) {
		reply.PredicateMatched, err = t.CheckAndMutate(ctx, string(req.RowKey), predicate, then, otherwise)
		return err
	})
}

func (s *dataService) ReadModifyWriteRow(ctx context.Context, req *bigtablepb.ReadModifyWriteRowRequest) (*bigtablepb.ReadModifyWriteRowResponse, error) {
	updates, err := importEach(req.Rules, importRule)
	if err := cmp.Or(refuseViews(req.AuthorizedViewName, ""), checkRowKey(req.RowKey), err); err != nil {
		return nil, err
	}
	reply, e := new(bigtablepb.ReadModifyWriteRowResponse), effort{once: true}
	for _, u := range updates {
		e.size += len(u.Qualifier) + len(u.Suffix)
	}
	return reply, s.onTable(ctx, req.TableName, e, func(ctx context.Context, t *client.Table) error {
		row, err := t.Update(ctx, string(req.RowKey), updates...)
		reply.Row = exportUpdated(row)
		return err
	})
}

const (
	// The entries of a MutateRows are applied and answered in rounds of this many, so that
	// a long one shows progress.
	entriesAtOnce = 8192

	// resultsAtOnce keeps a message of the longest errors within a client's 4 MiB.
	resultsAtOnce = 1024
)

// MutateRows fails as a whole only while it has applied nothing, since a client would
// send all of it again.
func (s *dataService) MutateRows(req *bigtablepb.MutateRowsRequest, stream bigtablepb.Bigtable_MutateRowsServer) error {
	id, err := tableID(req.TableName)
	if err := cmp.Or(refuseViews(req.AuthorizedViewName, ""), err, checkEntries(req.Entries)); err != nil {
		return err
	}
	c, err := s.borrow(stream.Context())
	if err != nil {
		return err
	}
	defer s.giveBack(c)
	b := bulk{backend: s.backend, table: c.Table(id)}
	for entries := range slices.Chunk(req.Entries, entriesAtOnce) {
		results, err := b.round(stream.Context(), entries)
		if err != nil {
			return err
		}
		for some := range slices.Chunk(results, resultsAtOnce) {
			if err := stream.Send(&bigtablepb.MutateRowsResponse{Entries: some}); err != nil {
				return err
			}
		}
	}
	return nil
}

func checkEntries(entries []*bigtablepb.MutateRowsRequest_Entry) error {
	mutations := 0
	for _, e := range entries {
		mutations += max(len(e.Mutations), 1)
	}
	if mutations == 0 || mutations > table.MaxMutations {
		return invalid("a request has %d mutations, not 1 to %d", mutations, table.MaxMutations)
	}
	return nil
}

// A bulk is a MutateRows in progress.
type bulk struct {
	*backend
	table    *client.Table
	answered int64
	stalled  bool // the last round ran out of time with nothing applied
}

var (
	applied  = status.New(codes.OK, "").Proto()
	notTried = status.New(codes.Unavailable, "not tried, since the cluster took none of the entries before it").Proto()
)

// round applies the next entries, and returns the result of each.
func (b *bulk) round(call context.Context, given []*bigtablepb.MutateRowsRequest_Entry) ([]*bigtablepb.MutateRowsResponse_Entry, error) {
	results, first := make([]*bigtablepb.MutateRowsResponse_Entry, len(given)), b.answered == 0
	entries, pending := make([]client.Entry, 0, len(given)), make([]*bigtablepb.MutateRowsResponse_Entry, 0, len(given))
	var whole effort
	for i, e := range given {
		results[i] = &bigtablepb.MutateRowsResponse_Entry{Index: b.answered, Status: notTried}
		b.answered++
		if entry, err := importEntry(e); err != nil {
			results[i].Status = status.Convert(err).Proto()
		} else {
			entries, pending = append(entries, entry), append(pending, results[i])
			whole.size += effortOf(entry.Mutations).size
		}
	}
	if b.stalled || len(entries) == 0 {
		return results, nil
	}
	ctx, cancel := context.WithTimeout(call, b.patienceFor(whole))
	defer cancel()
	errs := b.table.ApplyBatch(ctx, entries)
	if first && !slices.ContainsFunc(errs, func(err error) bool { return !errors.Is(err, wire.ErrNoTable) }) {
		return nil, statusOf(call, errs[0], false).Err()
	}
	b.stalled = ctx.Err() != nil && !slices.Contains(errs, nil)
	for i, err := range errs {
		if pending[i].Status = applied; err != nil {
			pending[i].Status = statusOf(call, err, effortOf(entries[i].Mutations).once).Proto()
		}
	}
	return results, nil
}
