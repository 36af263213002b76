package tablet

import (
	"context"
	"errors"
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/mail"
	"github.com/kilnsim/kiln/tablet/internal/engine"
)

func (s *server) find(id uint64, row []byte) (*served, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	t := s.tablets[id]
	if err := s.damaged[id]; t == nil && err != nil && s.checkLease() == nil {
		return nil, fmt.Errorf("%w: %w", wire.ErrCorrupt, err)
	}
	if t == nil || !t.rows.Contains(string(row)) {
		return nil, fmt.Errorf("%w: tablet %016x is not here, or lacks that row", wire.ErrNotServing, id)
	}
	return t, nil
}

// checkLease must follow the reading of any data that a reply depends on. While
// the lease holds, no other server can have had the tablet.
func (s *server) checkLease() error {
	if !s.catalog.Session.Valid() {
		return fmt.Errorf("%w: the server's lease is in doubt", wire.ErrNotServing)
	}
	return nil
}

func (s *server) read(_ context.Context, req *pb.ReadRequest) (*pb.ReadReply, error) {
	t, err := s.find(req.Tablet, req.Start)
	if err != nil {
		return nil, err
	}
	if t.rows.End != "" && (len(req.End) == 0 || string(req.End) > t.rows.End) {
		return nil, fmt.Errorf("%w: the range goes past the end of tablet %016x", wire.ErrNotServing, req.Tablet)
	}
	reply, err := t.Read(req)
	if err != nil {
		return nil, s.refusal(err)
	}
	if err := s.checkLease(); err != nil {
		return nil, err
	}
	if proto.Size(reply) > mail.MaxMessage {
		return nil, fmt.Errorf("%w: row %.80q is too large for a reply of %d bytes; ask for fewer versions",
			wire.ErrInvalid, reply.Rows[len(reply.Rows)-1].Key, mail.MaxMessage)
	}
	return reply, nil
}

func (s *server) write(ctx context.Context, req *pb.WriteRequest) (*pb.WriteReply, error) {
	t, err := s.find(req.Tablet, req.Row)
	if err != nil {
		return nil, err
	}
	if err := wire.ValidateWrite(t.schema, req); err != nil {
		return nil, err
	}
	reply, err := t.Write(ctx, req)
	if reply.GetApplied() || errors.Is(err, engine.ErrInDoubt) {
		return reply, err
	}
	// Nothing went through the log and its fence, so this is the answer of a read.
	if err := s.checkLease(); err != nil {
		return nil, err
	}
	if err != nil {
		return nil, s.refusal(err)
	}
	return reply, nil
}

// refusal gives a code to an engine error that left the tablet unchanged.
func (s *server) refusal(err error) error {
	code := wire.ErrNotServing
	if nodes.IsCorruption(err) {
		s.logger.Error("corrupt data", "error", err)
		code = wire.ErrCorrupt
	} else if errors.Is(err, engine.ErrNotCounter) {
		code = wire.ErrInvalid
	}
	return fmt.Errorf("%w: %w", code, err)
}
