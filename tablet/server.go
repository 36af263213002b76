package tablet

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/kilnsim/kiln/internal/catalog"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/table"
	"github.com/kilnsim/kiln/tablet/internal/engine"
	"github.com/kilnsim/kiln/tablet/internal/sstable"
	"github.com/kilnsim/kiln/tablet/internal/wal"
)

// A server is one life of a tablet server.
type server struct {
	id      uint64
	storage Storage
	logger  *slog.Logger
	catalog *catalog.Catalog
	host    *engine.Host

	ctx   context.Context
	die   context.CancelCauseFunc
	tasks sync.WaitGroup

	mu      sync.RWMutex
	tablets map[uint64]*served
	loading map[uint64]*loading
	damaged map[uint64]error // why a tablet cannot be opened, for its clients to hear
}

type served struct {
	*engine.Tablet
	rows    table.Range
	tableID uint64
}

type loading struct {
	done chan struct{}
	err  error
}

// live serves as current for one session, and returns why that ended.
func live(ctx context.Context, c Config, env nodes.Env, cat *catalog.Catalog, current *atomic.Pointer[server]) error {
	path := fmt.Sprintf("%s/%d", metadata.ServersDir, cat.Session.ID())
	id, err := cat.Session.TryLock(ctx, path, []byte(c.Address))
	if err != nil {
		return err
	}
	s := &server{
		id: id, storage: c.Storage, logger: env.Log.With("server", id), catalog: cat,
		tablets: map[uint64]*served{}, loading: map[uint64]*loading{}, damaged: map[uint64]error{},
	}
	log, err := wal.Create(wal.Config{Store: env.Store, Server: id, FileSize: int64(c.Storage.LogFileSize), Floor: s.logFloor})
	if err != nil {
		return err
	}
	z := c.Storage
	s.host = &engine.Host{
		Server: id, Store: env.Store, Log: log, Files: sstable.NewShared(z.BlockCache, z.ScanCache), Memory: engine.NewMemory(z.Memory),
		MemtableSize: z.MemtableSize, MemtableAge: z.MemtableAge, MajorInterval: z.MajorInterval, BlockSize: z.BlockSize, MaxFiles: z.MaxFiles,
	}
	s.ctx, s.die = context.WithCancelCause(ctx)
	s.tasks.Go(func() { s.die(log.Run(s.ctx)) })
	s.tasks.Go(func() { s.host.Memory.Run(s.ctx) })
	s.logger.Info("tablet server ready")
	current.Store(s)
	<-s.ctx.Done()
	current.Store(nil)

	// With the lock taken once, no load can be about to add a task.
	s.mu.Lock()
	clear(s.loading)
	s.mu.Unlock()
	s.tasks.Wait()
	return context.Cause(s.ctx)
}

// logFloor also flushes the tablets that hold the log back, such as idle ones.
func (s *server) logFloor(next uint64) uint64 {
	s.mu.RLock()
	defer s.mu.RUnlock()
	floor := next
	for _, t := range s.tablets {
		if oldest, needed := t.OldestLogFile(); needed {
			floor = min(floor, oldest)
			if next-oldest >= uint64(s.storage.MaxLogFiles) {
				t.StartFlush()
			}
		}
	}
	return floor
}

// load returns once the tablet is served. Recovery goes on if the master stops waiting.
func (s *server) load(ctx context.Context, t *pb.Tablet) (*pb.Done, error) {
	s.mu.Lock()
	if t.Owner.GetId() != s.id || s.ctx.Err() != nil {
		s.mu.Unlock()
		return nil, fmt.Errorf("%w: server %d is not here", wire.ErrNotServing, t.Owner.GetId())
	}
	l := s.loading[t.Id]
	if l == nil {
		l = &loading{done: make(chan struct{})}
		s.loading[t.Id] = l
		s.tasks.Go(func() { s.runTablet(t, l) })
	}
	s.mu.Unlock()
	select {
	case <-l.done:
		return &pb.Done{}, l.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (s *server) runTablet(like *pb.Tablet, l *loading) {
	logger := s.logger.With("table", like.TableName, "tablet", fmt.Sprintf("%016x", like.Id))
	t, err := s.open(like, logger)
	s.mu.Lock()
	if l.err = err; err == nil {
		s.tablets[like.Id] = t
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
	s.die(t.Run(s.ctx))
}

// open trusts the stored state, not the request, about who owns the tablet.
func (s *server) open(like *pb.Tablet, logger *slog.Logger) (*served, error) {
	state, err := s.catalog.Get(s.ctx, like)
	if err != nil {
		return nil, err
	}
	if state.GetId() != like.Id || state.Owner.GetId() != s.id {
		return nil, catalog.ErrDeposed
	}
	schema, err := s.catalog.Table(s.ctx, state.TableName)
	if err != nil {
		return nil, err
	}
	t, err := engine.Open(s.ctx, engine.Config{
		Host: s.host, Logger: logger, Table: schema, System: state.TableId < metadata.FirstUserID,
		Commit: func(ctx context.Context, contents *pb.Contents) error {
			_, err := s.catalog.Update(ctx, state, func(current *pb.Tablet) (*pb.Tablet, error) {
				if current.GetEpoch() != state.Epoch {
					return nil, catalog.ErrDeposed
				}
				current.Contents = contents
				return current, nil
			})
			if err != nil {
				s.die(err) // the stored state may now name this server's log, which only an heir can read
			}
			return err
		},
	}, state)
	return &served{Tablet: t, rows: metadata.Rows(state), tableID: state.TableId}, err
}
