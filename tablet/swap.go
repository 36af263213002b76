package tablet

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/table"
)

// swap is the only way in which a system table changes. It takes no swap that would
// leave a hole or an overlap.
func (s *server) swap(ctx context.Context, req *pb.SwapRequest) (*pb.SwapReply, error) {
	keys, err := keysOf(req)
	if err != nil {
		return nil, wire.Invalid("%v", err)
	}
	t, err := s.get(req.Tablet)
	switch first := slices.Concat(req.Next, req.Old)[0]; {
	case err != nil:
		return nil, err
	case metadata.SystemTable(metadata.Parent(first.TableId)).Id != t.tableID || !t.rows.Contains(metadata.Key(first)):
		return nil, fmt.Errorf("%w: tablet %016x lacks those rows", wire.ErrNotServing, t.id)
	case slices.ContainsFunc(keys, func(key string) bool { return !t.rows.Contains(key) }):
		return nil, wire.Invalid("the rows of a swap must be in one tablet")
	}
	answered, reply := t.ask(), new(pb.SwapReply)
	changed, err := t.Transact(ctx, keys, metadata.Family, metadata.Qualifier, func(stored map[string][]byte) (map[string][]*pb.Mutation, error) {
		if reply.Done = areJust(stored, req.Old); reply.Done {
			return mutationsOf(req)
		}
		reply.Done = areJust(stored, req.Next)
		return nil, nil
	})
	if err = s.concluded(changed, err); err == nil {
		answered()
	}
	return reply, err
}

func keysOf(req *pb.SwapRequest) (keys []string, _ error) {
	before, oldErr := metadata.Span(req.Old)
	after, nextErr := metadata.Span(req.Next)
	switch {
	case len(req.Old)+len(req.Next) == 0 || oldErr != nil || nextErr != nil:
		return nil, cmp.Or(oldErr, nextErr, errors.New("a swap has no tablets"))
	case len(req.Next) > 0 && (before != after || len(req.Old) > 0 && req.Old[0].TableId != req.Next[0].TableId):
		return nil, fmt.Errorf("a swap puts the rows %.80q in the place of %.80q", after, before)
	}
	for _, t := range slices.Concat(req.Old, req.Next) {
		keys = append(keys, metadata.Key(t))
	}
	return keys, nil
}

// areJust reports whether the stored states are the given ones and no others.
func areJust(stored map[string][]byte, tablets []*pb.Tablet) bool {
	return len(stored) == len(tablets) && !slices.ContainsFunc(tablets, func(t *pb.Tablet) bool {
		data, found := stored[metadata.Key(t)]
		// Equal states nearly always have the same bytes, which are far cheaper to compare.
		if own, err := proto.Marshal(t); found && err == nil && t.Format == metadata.Format && bytes.Equal(own, data) {
			return false
		}
		state, err := metadata.ParseTablet(data)
		return err != nil || !proto.Equal(state, t)
	})
}

func mutationsOf(req *pb.SwapRequest) (map[string][]*pb.Mutation, error) {
	changes := map[string][]*pb.Mutation{}
	for _, t := range req.Old {
		changes[metadata.Key(t)] = wire.ExportMutations([]table.Mutation{table.DeleteRow()})
	}
	for _, t := range req.Next {
		state, err := proto.Marshal(t)
		if err != nil {
			return nil, err
		} else if len(state) > table.MaxValueSize {
			return nil, wire.Invalid("a tablet's state of %d bytes is over the limit of %d", len(state), table.MaxValueSize)
		}
		mutations := []table.Mutation{table.SetAt(metadata.Family, metadata.Qualifier, 0, state)}
		if req.Event != "" {
			mutations = append(mutations, table.Set(metadata.EventFamily, "", []byte(req.Event)))
		}
		changes[metadata.Key(t)] = wire.ExportMutations(mutations)
	}
	return changes, nil
}
