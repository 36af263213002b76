package tablet

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/mail"
	"github.com/kilnsim/kiln/tablet/internal/engine"
)

// find returns a tablet, if it is served here and has all the given rows.
func (s *server) find(id uint64, first, end []byte) (*served, error) {
	t, err := s.get(id)
	if err == nil && (!t.rows.Contains(string(first)) || t.rows.End != "" && (len(end) == 0 || string(end) > t.rows.End)) {
		return nil, fmt.Errorf("%w: tablet %016x lacks some of those rows", wire.ErrNotServing, id)
	}
	return t, err
}

func (s *server) get(id uint64) (*served, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if t := s.tablets[id]; t != nil {
		return t, nil
	}
	if err := s.damaged[id]; err != nil && s.checkLease() == nil {
		return nil, fmt.Errorf("%w: %w", wire.ErrCorrupt, err)
	}
	return nil, fmt.Errorf("%w: tablet %016x is not here", wire.ErrNotServing, id)
}

// checkLease must follow the reading of any data that a reply depends on. While
// the lease holds, no other server can have had the tablet.
func (s *server) checkLease() error {
	if !s.catalog.Session.Valid() {
		return fmt.Errorf("%w: the server's lease is in doubt", wire.ErrNotServing)
	}
	return nil
}

func (s *server) scan(ctx context.Context, req *pb.ReadRequest, send func(*pb.Page) error) error {
	if err := wire.ValidateRanges(req.Ranges); err != nil {
		return err
	}
	t, err := s.find(req.Tablet, req.Ranges[0].Start, req.Ranges[len(req.Ranges)-1].End)
	if err != nil {
		return err
	}
	answered := t.ask()
	return s.refusal(t.Read(ctx, mail.Caller(ctx), req, func(page *pb.Page) error {
		if err := s.checkLease(); err != nil {
			return err
		}
		answered()
		return send(page)
	}))
}

var errEnough = errors.New("no more pages are wanted")

func (s *server) read(ctx context.Context, req *pb.ReadRequest) (first *pb.Page, _ error) {
	err := s.scan(ctx, req, func(page *pb.Page) error {
		first = &pb.Page{
			Cells: bytes.Clone(page.Cells), Open: page.Open, Through: bytes.Clone(page.Through), Last: page.Last,
			RowsSeen: page.RowsSeen, CellsSeen: page.CellsSeen,
		}
		if page.Last {
			return nil
		}
		return errEnough
	})
	if first != nil {
		return first, nil
	}
	return nil, err
}

func (s *server) write(ctx context.Context, req *pb.WriteRequest) (*pb.WriteReply, error) {
	var room [64]byte
	t, err := s.find(req.Tablet, req.Row, append(append(room[:0], req.Row...), 0))
	if err != nil {
		return nil, err
	}
	if t.isSystem() {
		return nil, fmt.Errorf("%w: only the cluster writes its own tables", wire.ErrDenied)
	} else if err := wire.ValidateWrite(t.tableID, req); err != nil {
		return nil, err
	}
	answered := t.ask()
	reply, err := t.Write(ctx, mail.Caller(ctx), req)
	if err = s.concluded(reply.GetChanged(), err); err == nil {
		answered()
	}
	return reply, err
}

// concluded returns the error for a write. If nothing went through the log and its
// fence, the answer is that of a read.
func (s *server) concluded(changed bool, err error) error {
	if changed || errors.Is(err, engine.ErrInDoubt) {
		return err
	}
	return cmp.Or(s.refusal(err), s.checkLease())
}

func (s *server) usage(ctx context.Context, req *pb.UsageRequest) (*pb.Usage, error) {
	t, err := s.find(req.Tablet, req.Rows.GetStart(), req.Rows.GetEnd())
	if err != nil {
		return nil, err
	}
	return t.Usage(mail.Caller(ctx)), s.checkLease()
}

func (s *server) compact(ctx context.Context, req *pb.CompactRequest, send func(*pb.Done) error) error {
	t, err := s.find(req.Tablet, req.Rows.GetStart(), req.Rows.GetEnd())
	if err == nil {
		err = s.refusal(t.RequireAdmin(mail.Caller(ctx)))
	}
	if err != nil {
		return err
	}
	work := t.Flush
	if req.Major {
		work = t.Compact
	}
	return withHeartbeat(send, func() error { return cmp.Or(s.refusal(work(ctx)), s.checkLease()) })
}

// withHeartbeat shows the caller that work is going on. That must end with the request's context.
func withHeartbeat(send func(*pb.Done) error, work func() error) error {
	done := make(chan error, 1)
	go func() { done <- work() }()
	for {
		select {
		case err := <-done:
			return err
		case <-time.After(wire.Heartbeat):
			if err := send(&pb.Done{}); err != nil {
				return err
			}
		}
	}
}

// refusal gives a code to an engine error that left the tablet unchanged. Even that
// is an answer, which a server that may have been deposed cannot give.
func (s *server) refusal(err error) error {
	if err == nil {
		return nil
	} else if doubt := s.checkLease(); doubt != nil {
		return doubt
	} else if _, coded := errors.AsType[mail.Code](err); coded {
		return err
	} else if nodes.IsCorruption(err) {
		s.logger.Error("corrupt data", "error", err)
		s.lastDamage.Store(&sighting{err, time.Now()})
		return fmt.Errorf("%w: %w", wire.ErrCorrupt, err)
	}
	return fmt.Errorf("%w: %w", wire.ErrNotServing, err)
}
