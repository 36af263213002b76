package tablet

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kilnsim/kiln/internal/catalog"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/table"
	"github.com/kilnsim/kiln/tablet/internal/engine"
)

// A served is a tablet in service.
type served struct {
	*engine.Tablet
	id, tableID uint64
	rows        table.Range
	logger      *slog.Logger
	claim       probe.Claim
	loaded      time.Time

	state     atomic.Pointer[pb.Tablet] // as last committed
	schema    atomic.Pointer[pb.Table]  // the latest that it has been told of
	reshaping sync.Mutex                // held for good by whoever stops it
	noteSize  func()                    // has it split if it is too large; set before it runs
	grown     chan struct{}
	traffic   traffic
}

func (t *served) isSystem() bool { return t.tableID < metadata.FirstUserID }

// ask counts a request in, and returns what marks its answer.
func (t *served) ask() (answered func()) {
	t.traffic.requests.Add(1)
	return t.claim.Ask()
}

type loading struct {
	done chan struct{}
	err  error
}

func (l *loading) wait(ctx context.Context) error {
	select {
	case <-l.done:
		return l.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// load returns once the tablet is served. Recovery goes on if the caller stops waiting.
func (s *server) load(ctx context.Context, req *pb.LoadRequest) (*pb.Done, error) {
	t := req.Tablet
	s.mu.Lock()
	if t.GetOwner().GetId() != s.id || s.ctx.Err() != nil {
		s.mu.Unlock()
		return nil, fmt.Errorf("%w: server %d is not here", wire.ErrNotServing, t.GetOwner().GetId())
	}
	l := s.loading[t.Id]
	if l == nil {
		l = &loading{done: make(chan struct{})}
		s.loading[t.Id] = l
		s.mourn(t)
		s.tasks.Go(func() { s.startTablet(t, req.Parts, l) })
	}
	s.mu.Unlock()
	err := l.wait(ctx)
	if nodes.IsCorruption(err) {
		err = s.refusal(err)
	}
	return &pb.Done{}, err
}

// A mourning is the last time that a server had its catalog forget, for a dead one's tablet.
type mourning struct {
	server, level uint64
	at            time.Time
}

// mourn allows for a tablet's dead server having had the level above, which has then just been
// reassigned. When many die together, one fresh look does for them all. The caller holds s.mu.
func (s *server) mourn(t *pb.Tablet) {
	now, last := mourning{t.Contents.GetRedo().GetServer(), min(t.TableId, metadata.FirstUserID), time.Now()}, s.mourned
	if now.server != 0 && now.server != s.id && (now.level != last.level || now.server != last.server && now.at.Sub(last.at) >= time.Second) {
		s.mourned = now
		s.catalog.Forget()
	}
}

func (s *server) startTablet(like *pb.Tablet, parts *pb.LogParts, l *loading) {
	logger := s.logger.With("table", like.TableName, "tablet", fmt.Sprintf("%016x", like.Id))
	t, err := s.open(like, parts, logger)
	s.mu.Lock()
	delete(s.damaged, like.Id)
	if l.err = err; err == nil {
		t.claim.Announce()
		s.tablets[like.Id] = t
		signal(s.committed)
	} else {
		delete(s.loading, like.Id) // so that the master's next request tries again
	}
	if nodes.IsCorruption(err) {
		s.damaged[like.Id] = err
	}
	s.mu.Unlock()
	close(l.done)
	if err != nil {
		logger.Error("cannot open tablet", "error", err)
		return
	}
	if t.tableID == metadata.RootID {
		probe.Hit(probe.RootOpened)
	}
	// Opening has grown this goroutine's stack, which an idle tablet should not keep.
	s.tasks.Go(func() { s.runTablet(t) })
}

func (s *server) runTablet(t *served) {
	defer t.claim.Withdraw()
	ctx, stop := context.WithCancel(s.ctx)
	defer stop()
	var watching sync.Once
	t.noteSize = func() {
		if s.isLarge(t) {
			watching.Do(func() { s.tasks.Go(func() { s.keepSmall(ctx, t) }) })
			signal(t.grown)
		}
	}
	t.noteSize()
	if err := t.Run(ctx); !errors.Is(err, engine.ErrStopped) {
		s.die(err)
	}
}

// open trusts the stored state, not the request, about who owns the tablet.
func (s *server) open(like *pb.Tablet, parts *pb.LogParts, logger *slog.Logger) (*served, error) {
	state, err := s.catalog.Get(s.ctx, like)
	if err != nil {
		return nil, err
	} else if state.Owner.GetId() != s.id {
		return nil, catalog.ErrChanged
	}
	schema, err := s.catalog.Table(s.ctx, state.TableName)
	if err != nil {
		return nil, err
	} else if schema.Id != state.TableId || schema.Deleted {
		return nil, fmt.Errorf("table %s has been deleted", state.TableName)
	}
	// A tablet can be handed to a server that is already thought dead, and whose log is
	// being collected. It must not then put a redo point there.
	if err := s.host.Log.CheckFence(); err != nil {
		return nil, err
	}
	rows := metadata.Rows(state)
	t := &served{
		id: state.Id, tableID: state.TableId, rows: rows, logger: logger, grown: make(chan struct{}, 1),
		claim: probe.Claim{Server: s.id, Table: state.TableId, Epoch: state.Epoch, TableName: state.TableName, Start: rows.Start, End: rows.End},
	}
	t.state.Store(state)
	t.schema.Store(schema)
	t.Tablet, err = engine.Open(s.ctx, engine.Config{
		Host: s.host, Logger: logger, Table: schema, LogParts: parts, System: t.isSystem(), Grown: func() { t.noteSize() },
		Commit: func(_ context.Context, contents *pb.Contents) error { return s.commit(t, contents) },
	}, state)
	t.loaded, t.traffic.since = time.Now(), time.Now()
	return t, err
}

// commit fails unless the stored state is the one that this server last put there.
func (s *server) commit(t *served, contents *pb.Contents) error {
	var event string
	old := t.state.Load()
	if t.Tablet == nil {
		event = fmt.Sprintf("opened by %s, with %d files", describe(old.Owner), len(contents.Files))
	}
	next, err := s.catalog.SwapOne(s.ctx, old, event, func(next *pb.Tablet) { next.Contents = contents })
	if err != nil {
		if errors.Is(err, catalog.ErrChanged) {
			probe.Hit(probe.CommitRefused)
		}
		s.die(err) // the stored state may now name this server's log, which only an heir can read
		return err
	}
	t.state.Store(next)
	signal(s.committed)
	return nil
}

func describe(s *pb.Server) string { return fmt.Sprintf("server %d at %s", s.Id, s.Address) }

// forget lets a stopped tablet be loaded again.
func (s *server) forget(id uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.tablets, id)
	delete(s.loading, id)
	signal(s.committed)
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
