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
	"github.com/kilnsim/kiln/internal/storage/sstable"
	"github.com/kilnsim/kiln/internal/wal"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/tablet/internal/engine"
)

// A server is one life of a tablet server.
type server struct {
	id      uint64
	storage Storage
	logger  *slog.Logger
	catalog *catalog.Catalog
	host    *engine.Host

	ctx       context.Context
	die       context.CancelCauseFunc
	tasks     sync.WaitGroup
	draining  *atomic.Bool  // outlives this life
	changed   chan struct{} // the master should hear of it
	committed chan struct{} // a tablet has a new state or schema

	mu       sync.RWMutex
	tablets  map[uint64]*served
	loading  map[uint64]*loading // from the request until the tablet is someone else's
	mourned  mourning
	reshapes int              // under way
	damaged  map[uint64]error // why a tablet cannot be opened, for its clients to hear

	lastDamage atomic.Pointer[sighting] // that a request met, for operators to hear
}

// live serves as current for one session, and returns why that ended.
func live(ctx context.Context, c Config, env nodes.Env, cat *catalog.Catalog, current *atomic.Pointer[server], draining *atomic.Bool) error {
	path := fmt.Sprintf("%s/%d", metadata.ServersDir, cat.Session.ID())
	id, err := cat.Session.TryLock(ctx, path, []byte(c.Address))
	if err != nil {
		return err
	}
	z := c.Storage
	s := &server{
		id: id, storage: z, logger: env.Log.With("server", id), catalog: cat, draining: draining,
		changed: make(chan struct{}, 1), committed: make(chan struct{}, 1),
		tablets: map[uint64]*served{}, loading: map[uint64]*loading{}, damaged: map[uint64]error{},
	}
	s.ctx, s.die = context.WithCancelCause(ctx)
	defer s.die(nil)
	markCopy := cat.LogMarkCopier(s.ctx, id)
	log, err := wal.Create(wal.Config{
		Store: env.Store, Server: id, FileSize: int64(z.LogFileSize), FileAge: z.LogAge, MaxFiles: z.MaxLogFiles, Floor: s.logFloor,
		Synced: markCopy.Advance,
	})
	if err != nil {
		return err
	}
	s.host = &engine.Host{
		Server: id, Store: env.Store, Log: log, Recovery: wal.NewRecovery(env.Store, cat.LogMarkCopies(s.ctx)),
		Files: sstable.NewShared(z.BlockCache, z.ScanCache), Memory: engine.NewMemory(z.Memory),
		MemtableSize: z.MemtableSize, MemtableAge: z.MemtableAge, MajorInterval: z.MajorInterval, BlockSize: z.BlockSize, MaxFiles: z.MaxFiles,
	}
	s.tasks.Go(func() { s.die(markCopy.Run(s.ctx)) })
	s.tasks.Go(func() { s.die(log.Run(s.ctx)); log.Wait() })
	s.tasks.Go(func() { s.host.Memory.Run(s.ctx) })
	s.tasks.Go(s.keepMasterTold)
	s.tasks.Go(s.keepSpare)

	// If the lock is still held now that the log exists, no fence has missed the log.
	if _, _, err := cat.Locks.Read(s.ctx, path); err != nil {
		s.die(err)
	} else {
		s.logger.Info("tablet server ready")
		current.Store(s)
		s.tellMaster()
	}
	<-s.ctx.Done()
	current.Store(nil)
	s.logger.Info("tablet server stopping", "cause", context.Cause(s.ctx))
	cat.Resign() // its tablets must not wait for a task that is stuck in the store

	// With the lock taken once, no request can be about to add a task.
	s.mu.Lock()
	clear(s.damaged)
	s.mu.Unlock()
	s.tasks.Wait()
	return context.Cause(s.ctx)
}

// logFloor also flushes the tablets that hold the log back, such as idle ones.
func (s *server) logFloor(next, overdue uint64) uint64 {
	s.mu.RLock()
	defer s.mu.RUnlock()
	floor := next
	for _, t := range s.tablets {
		if oldest, needed := t.OldestLogFile(); needed {
			floor = min(floor, oldest)
			if oldest < overdue {
				t.StartFlush()
			}
		}
	}
	return floor
}

// sort is a share of the work of recovering another server's log.
func (s *server) sort(_ context.Context, req *pb.SortRequest) (*pb.LogIndex, error) {
	index, err := s.host.Recovery.Sort(req.Log, req.File)
	return index, s.refusal(err)
}
