package tablet

import (
	"cmp"
	"context"

	"github.com/kilnsim/kiln/internal/pb"
)

// flush puts a tablet's writes into SSTables for a backup. Only nodes may ask for it.
func (s *server) flush(ctx context.Context, req *pb.CompactRequest, send func(*pb.Done) error) error {
	t, err := s.get(req.Tablet)
	if err != nil {
		return err
	}
	return withHeartbeat(send, func() error { return cmp.Or(s.refusal(t.Flush(ctx)), s.checkLease()) })
}
