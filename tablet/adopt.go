package tablet

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/tablet/internal/engine"
)

// adopt returns once the tablet goes by the given version of its table or a later one.
// For a table that has been deleted, that means not to be served.
func (s *server) adopt(ctx context.Context, req *pb.AdoptRequest) (*pb.Done, error) {
	if err := wire.ValidateTable(req.GetTable()); err != nil {
		return nil, err
	} else if req.Table.Deleted {
		return &pb.Done{}, s.discard(ctx, req.Tablet, req.Table.Id)
	}
	t, err := s.get(req.Tablet)
	if err != nil {
		return nil, err
	} else if req.Table.Id != t.tableID {
		return nil, wire.Invalid("tablet %016x is of another table", req.Tablet)
	}
	if req.Table.Version > t.schema.Load().Version {
		t.schema.Store(req.Table)
		signal(s.committed)
	}
	if err = t.Adopt(req.Table); errors.Is(err, engine.ErrReopen) {
		err = s.reopen(ctx, t)
	}
	return &pb.Done{}, s.concluded(false, err)
}

// discard stops a deleted table's tablet without flushing it. A load that begins
// afterwards finds that the table has been deleted.
func (s *server) discard(ctx context.Context, id, tableID uint64) error {
	s.mu.Lock()
	l := s.loading[id]
	delete(s.damaged, id)
	s.mu.Unlock()
	if l == nil || l.wait(ctx) != nil {
		return cmp.Or(ctx.Err(), s.checkLease())
	}
	t, err := s.get(id)
	if err != nil || t.tableID != tableID || !t.reshaping.TryLock() {
		return fmt.Errorf("%w: tablet %016x is changing", wire.ErrNotServing, id)
	}
	if _, err := t.Stop(); err != nil {
		return err
	}
	s.forget(id)
	return s.checkLease()
}
