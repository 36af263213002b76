// Package engine stores one tablet. A write goes to the commit log and then to
// the memtable; a full memtable is flushed to an SSTable; SSTables are merged; and
// a read sees all of them as one.
//
// It knows nothing of the cluster. Its caller decides who may read, and keeps the
// tablet's state wherever that belongs.
package engine

import (
	"context"
	"fmt"
	"log/slog"
	"sync"

	"github.com/kilnsim/kiln/codec"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/table"
	"github.com/kilnsim/kiln/tablet/internal/entry"
	"github.com/kilnsim/kiln/tablet/internal/memtable"
	"github.com/kilnsim/kiln/tablet/internal/wal"
)

// Config is what a tablet needs from its server.
type Config struct {
	Server     uint64
	Store      nodes.Store
	Log        *wal.Writer
	Compressor *codec.Compressor
	Logger     *slog.Logger

	MemtableSize int
	BlockSize    int
	MaxFiles     int
	Compression  table.Compression

	// Commit durably sets the tablet's files and redo point. It is the commit
	// point of a recovery, a flush and a compaction. After an error the stored
	// state is unknown, and the tablet stops.
	Commit func(ctx context.Context, files []*pb.SSTable, redo *pb.RedoPoint) error
}

// A Tablet is a range of rows being served. It is safe for concurrent use.
type Tablet struct {
	config Config
	id     uint64
	rows   rowLocks

	wantFlush, wantCompaction chan struct{}

	committing sync.Mutex    // held from computing a new state until it is in use
	redo       *pb.RedoPoint // as last committed
	inDoubt    error         // from a commit that failed

	mu      sync.Mutex
	active  *buffer
	frozen  *buffer       // being flushed, or nil
	files   []*file       // oldest first; replaced, never edited, with committing held too
	thawed  chan struct{} // closed and replaced when active is
	issued  uint64        // the last sequence number given to the log
	applied uint64        // the last one in a memtable
	clock   int64         // the last server timestamp given out
	closed  bool
}

// A buffer is a memtable and the oldest log file that it depends on.
type buffer struct {
	*memtable.Memtable
	logFile uint64 // 0 while empty
}

// Open recovers a tablet from its state: it opens the files, turns what the last
// server's log adds to them into one more, and commits a redo point in this
// server's log. That earlier log must have been fenced.
func Open(ctx context.Context, c Config, state *pb.Tablet) (_ *Tablet, err error) {
	t := &Tablet{
		config: c, id: state.Id, active: &buffer{Memtable: memtable.New()}, thawed: make(chan struct{}),
		wantFlush: make(chan struct{}, 1), wantCompaction: make(chan struct{}, 1),
		applied: state.Redo.GetSequence(), clock: state.Redo.GetClock(),
	}
	defer func() {
		if err != nil {
			t.closeFiles()
		}
	}()
	for _, meta := range state.Files {
		f, err := t.openFile(meta)
		if err != nil {
			return nil, err
		}
		t.files = append(t.files, f)
	}
	if state.Redo.GetServer() != 0 {
		if err := wal.Replay(c.Store, t.id, state.Redo, t.insert); err != nil {
			return nil, fmt.Errorf("replaying the log: %w", err)
		}
	}
	replayed := t.applied - state.Redo.GetSequence()
	if replayed > 0 {
		f, err := t.writeFile(ctx, entry.Reduced(t.active.Iterate(entry.Bounds{}, t.applied)))
		if err != nil {
			return nil, err
		}
		t.files, t.active = append(t.files, f), &buffer{Memtable: memtable.New()}
	}
	t.issued = t.applied
	if err := t.commit(ctx, t.files, t.redoPoint()); err != nil {
		return nil, err
	}
	if replayed > 0 {
		probe.Hit(probe.LogRecovery)
	}
	c.Logger.Info("tablet opened", "files", len(t.files), "replayed", replayed)
	return t, nil
}

// Run flushes and compacts until ctx ends or a commit fails. It then closes the
// tablet's files and returns why.
func (t *Tablet) Run(ctx context.Context) error {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	var tasks sync.WaitGroup
	work := func(wanted chan struct{}, step func(context.Context) error) {
		for {
			select {
			case <-wanted:
				if err := step(ctx); err != nil {
					// Another flush would take the place of the frozen memtable
					// that this one left, and so lose it.
					stop(err)
					return
				}
			case <-ctx.Done():
				return
			}
		}
	}
	signal(t.wantCompaction)
	tasks.Go(func() { work(t.wantFlush, t.flush) })
	tasks.Go(func() { work(t.wantCompaction, t.compact) })
	tasks.Wait()
	t.closeFiles()
	return context.Cause(ctx)
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// OldestLogFile returns the oldest log file that the tablet needs, if it needs any.
func (t *Tablet) OldestLogFile() (number uint64, needed bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.frozen != nil {
		return t.frozen.logFile, true
	}
	return t.active.logFile, t.active.logFile != 0
}

// Flush asks for the memtable to be flushed soon, full or not.
func (t *Tablet) Flush() { signal(t.wantFlush) }

// insert adds a logged change to the memtable. All of it becomes visible at once,
// as applied moves.
func (t *Tablet) insert(e *pb.LogEntry) {
	for i, m := range e.Mutations {
		t.active.Add(entry.Entry{
			Row: e.Row, Family: []byte(m.Family), Qualifier: m.Qualifier, Kind: table.MutationKind(m.Kind),
			Timestamp: m.Timestamp, Sequence: e.Sequence + uint64(i), Value: m.Value,
		})
	}
	t.applied = e.Sequence + uint64(len(e.Mutations)) - 1
	t.clock = max(t.clock, e.Clock)
}

// redoPoint is where recovery must start once all that is applied is in SSTables.
func (t *Tablet) redoPoint() *pb.RedoPoint {
	return &pb.RedoPoint{Server: t.config.Server, File: t.config.Log.File(), Sequence: t.applied, Clock: t.clock}
}

// commit refuses after a failure, when there is no knowing which state to build on.
func (t *Tablet) commit(ctx context.Context, files []*file, redo *pb.RedoPoint) error {
	if t.inDoubt != nil {
		return t.inDoubt
	}
	metas := make([]*pb.SSTable, len(files))
	for i, f := range files {
		metas[i] = f.meta
	}
	t.redo, t.inDoubt = redo, t.config.Commit(ctx, metas, redo)
	return t.inDoubt
}
