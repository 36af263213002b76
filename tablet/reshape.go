package tablet

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/tablet/internal/engine"
)

const (
	// Writes are refused for at most this long on account of a flush that is slow.
	longestSeal = 2 * time.Second

	// heirTimeout is how long a server waits for its heir to load a tablet, before it
	// leaves that to the master.
	heirTimeout = 2 * time.Second

	// Two tablets are not merged if their states come to more bytes than this.
	maxMergedState = 1 << 20
)

// A reshaping replaces some of this server's tablets by others with the same rows.
type reshaping struct {
	tablets []*served

	amid, done probe.Event

	// check may call it off while the tablets are sealed, and then costs nothing more.
	check func() error

	// next is given the tablets' states once they have stopped, with no redo point
	// in any log. If it is nil, they are only opened again.
	next func(stopped []*pb.Tablet) (_ []*pb.Tablet, event string)
}

// carryOut does so on behalf of the server, and waits for as long as ctx lasts.
func (s *server) carryOut(ctx context.Context, r reshaping) error {
	result := &loading{done: make(chan struct{})}
	s.mu.Lock()
	if result.err = s.ctx.Err(); result.err == nil {
		s.tasks.Go(func() {
			defer close(result.done)
			result.err = s.reshape(r)
		})
	} else {
		close(result.done)
	}
	s.mu.Unlock()
	return result.wait(ctx)
}

// reshape has one commit point, the swap. Before it the tablets are this server's,
// with all their writes in files; after it the new ones are their owners'. Either
// way, a crash leaves nothing for the master to do but assign what it finds.
func (s *server) reshape(r reshaping) error {
	s.countReshapes(1)
	defer s.countReshapes(-1)
	if err := s.quiesce(r); err != nil {
		return err
	}
	var old, stopped []*pb.Tablet
	for _, t := range r.tablets {
		contents, err := t.Stop()
		if err != nil {
			return err // a commit has failed, and with it the server
		}
		old, stopped = append(old, t.state.Load()), append(stopped, proto.CloneOf(t.state.Load()))
		stopped[len(stopped)-1].Contents = contents
	}
	next, swapErr := old, error(nil)
	if r.next != nil {
		var event string
		next, event = r.next(stopped)
		probe.Hit(r.amid)
		if swapErr = s.catalog.Swap(s.ctx, old, next, event); swapErr != nil {
			next = old // if they are not this server's after all, opening them finds that out
		} else {
			probe.Hit(r.done)
			r.tablets[0].logger.Info(event)
		}
	}
	for _, t := range old {
		s.forget(t.Id)
	}
	defer s.tellMaster()
	return errors.Join(swapErr, each(next, s.loadAtOwner))
}

func (s *server) countReshapes(by int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.reshapes += by
}

// quiesce flushes the tablets while they serve, so that little is left to flush once
// they refuse writes. If it fails, they serve as before.
func (s *server) quiesce(r reshaping) (err error) {
	for _, t := range r.tablets {
		if !t.reshaping.TryLock() {
			return fmt.Errorf("%w: tablet %016x is already changing", wire.ErrNotServing, t.id)
		}
		defer func() {
			if err != nil {
				t.Unseal()
				t.reshaping.Unlock()
			}
		}()
	}
	if err := each(r.tablets, func(t *served) error { return t.Flush(s.ctx) }); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(s.ctx, longestSeal)
	defer cancel()
	if err := each(r.tablets, func(t *served) error { return t.Seal(ctx) }); err != nil || r.check == nil {
		return err
	}
	return r.check()
}

func each[T any](items []T, f func(T) error) error {
	errs := make([]error, len(items))
	var tasks sync.WaitGroup
	for i, item := range items {
		tasks.Go(func() { errs[i] = f(item) })
	}
	tasks.Wait()
	return errors.Join(errs...)
}

func (s *server) loadAtOwner(t *pb.Tablet) (err error) {
	if t.Owner.Id == s.id {
		_, err = s.load(s.ctx, &pb.LoadRequest{Tablet: t})
		return err
	}
	ctx, cancel := context.WithTimeout(s.ctx, heirTimeout)
	defer cancel()
	_, err = wire.Load.Call(ctx, s.catalog.Mail, t.Owner.Address, &pb.LoadRequest{Tablet: t})
	return err
}

func (s *server) reopen(ctx context.Context, t *served) error {
	return s.carryOut(ctx, reshaping{tablets: []*served{t}})
}

func (s *server) move(ctx context.Context, req *pb.MoveRequest) (*pb.Done, error) {
	t, err := s.get(req.Tablet)
	if err != nil {
		return nil, err
	} else if id := req.Heir.GetId(); id == 0 || id == s.id {
		return nil, wire.Invalid("a tablet must move to another server")
	}
	return &pb.Done{}, s.carryOut(ctx, reshaping{tablets: []*served{t}, amid: probe.MidMove, done: probe.Move, next: func(stopped []*pb.Tablet) ([]*pb.Tablet, string) {
		moved := stopped[0]
		event := fmt.Sprintf("moved from %s to %s", describe(moved.Owner), describe(req.Heir))
		moved.Owner, moved.Epoch = req.Heir, moved.Epoch+1
		return stopped, event
	}})
}

func (s *server) merge(ctx context.Context, req *pb.MergeRequest) (*pb.Done, error) {
	left, leftErr := s.get(req.Left)
	right, rightErr := s.get(req.Right)
	if err := errors.Join(leftErr, rightErr); err != nil {
		return nil, err
	}
	check := func() error {
		l, r := left.state.Load(), right.state.Load()
		if _, err := metadata.Span([]*pb.Tablet{l, r}); err != nil || r.Pinned || proto.Size(l)+proto.Size(r) > maxMergedState {
			return wire.Invalid("tablets %016x and %016x cannot be merged", l.Id, r.Id)
		} else if l.Contents.Schema != r.Contents.Schema { // one may have made an erasure that the other has not
			return fmt.Errorf("%w: the schema is changing", wire.ErrNotServing)
		}
		return nil
	}
	return &pb.Done{}, s.carryOut(ctx, reshaping{tablets: []*served{left, right}, amid: probe.MidMerge, done: probe.Merge, check: check,
		next: func(stopped []*pb.Tablet) ([]*pb.Tablet, string) {
			l, r := stopped[0], stopped[1]
			merged := proto.CloneOf(l)
			merged.Id, merged.End, merged.Epoch, merged.Contents = rand.Uint64(), r.End, max(l.Epoch, r.Epoch)+1, engine.Join(l, r)
			return []*pb.Tablet{merged}, fmt.Sprintf("merged from tablets %016x and %016x", l.Id, r.Id)
		}})
}

// isLarge reports whether a tablet's files are too large. The root is never split.
func (s *server) isLarge(t *served) bool {
	size, _ := t.Size()
	return t.tableID != metadata.RootID && size >= int64(s.storage.SplitSize)
}

// keepSmall splits a tablet that is too large, now or when it has grown.
func (s *server) keepSmall(ctx context.Context, t *served) {
	pause := backoff.Backoff{Longest: time.Minute}
	for {
		select {
		case <-t.grown:
		case <-ctx.Done():
			return
		}
		if s.isLarge(t) {
			if err := s.split(ctx, t); err != nil && !errors.Is(err, errNoCut) {
				if pause.Wait(ctx, err) != nil {
					return
				}
				t.logger.Warn("cannot split", "error", err)
				signal(t.grown)
			}
		}
	}
}

var errNoCut = errors.New("the tablet is mostly one row")

func (s *server) split(ctx context.Context, t *served) error {
	var cut *engine.Cut
	find := func() (err error) {
		if cut, err = t.FindCut(ctx); cut == nil && err == nil {
			return errNoCut
		}
		return err
	}
	if err := find(); err != nil {
		return err
	}
	done := probe.Split
	if t.isSystem() {
		done = probe.MetadataSplit
	}
	// The cut is found again, since one in METADATA depends on which rows exist.
	return s.reshape(reshaping{tablets: []*served{t}, amid: probe.MidSplit, done: done, check: find, next: func(stopped []*pb.Tablet) ([]*pb.Tablet, string) {
		left, right := proto.CloneOf(stopped[0]), stopped[0]
		event := fmt.Sprintf("split from tablet %016x at %.80q", right.Id, cut.Row)
		left.Contents, right.Contents = cut.Halves(right.Contents)
		left.End, right.Start, right.Pinned = cut.Row, cut.Row, false
		left.Id, right.Id, left.Epoch, right.Epoch = rand.Uint64(), rand.Uint64(), left.Epoch+1, right.Epoch+1
		return []*pb.Tablet{left, right}, event
	}})
}
