// Package embedded runs one tablet and its commit log on a directory, with no cluster
// around them, for the benchmarks. Its table has one family, with a group's defaults.
package embedded

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/storage/sstable"
	"github.com/kilnsim/kiln/internal/wal"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/host"
	"github.com/kilnsim/kiln/table"
	"github.com/kilnsim/kiln/tablet/internal/engine"
)

const (
	family    = "f"
	stateFile = "state"

	// These are a tablet server's defaults.
	maxFiles    = 8
	logFileSize = 64 << 20
	maxLogFiles = 8
)

// Options are sizes in bytes.
type Options struct{ Memtable, BlockCache, ScanCache, BlockSize int }

// A Tablet is safe for concurrent use.
type Tablet struct {
	ctx    context.Context
	stop   context.CancelFunc
	tasks  sync.WaitGroup
	disk   nodes.FS
	store  nodes.Store
	host   *engine.Host
	engine atomic.Pointer[engine.Tablet]
	state  atomic.Pointer[pb.Tablet]
}

// Open recovers the tablet in dir, or starts an empty one.
func Open(dir string, o Options) (_ *Tablet, err error) {
	t := new(Tablet)
	if t.disk, err = host.Dir(dir); err != nil {
		return nil, err
	}
	t.store = nodes.DirStore(t.disk)
	state, err := t.load()
	if err != nil {
		return nil, err
	}
	h := &engine.Host{
		Server: state.Contents.GetRedo().GetServer() + 1, Store: t.store, Recovery: wal.NewRecovery(t.store, nil),
		Files: sstable.NewShared(o.BlockCache, o.ScanCache), Memory: engine.NewMemory(16 * o.Memtable),
		MemtableSize: o.Memtable, MemtableAge: time.Hour, MajorInterval: 24 * time.Hour, BlockSize: o.BlockSize, MaxFiles: maxFiles,
	}
	if err := wal.Fence(t.store, h.Server-1); err != nil {
		return nil, err
	}
	h.Log, err = wal.Create(wal.Config{Store: t.store, Server: h.Server, FileSize: logFileSize, FileAge: time.Hour, MaxFiles: maxLogFiles, Floor: t.logFloor})
	if err != nil {
		return nil, err
	}
	t.host = h
	t.ctx, t.stop = context.WithCancel(context.Background())
	// Whatever ends the log or the tablet also fails the calls that follow.
	t.tasks.Go(func() { _ = h.Log.Run(t.ctx); h.Log.Wait() })
	t.tasks.Go(func() { h.Memory.Run(t.ctx) })
	schema := &pb.Table{Schema: wire.ExportSchema(table.Schema{Families: []table.Family{{Name: family}}})}
	e, err := engine.Open(t.ctx, engine.Config{Host: h, Logger: slog.New(slog.DiscardHandler), Table: schema, Grown: func() {}, Commit: t.commit}, state)
	if err != nil {
		t.Close()
		return nil, err
	}
	t.engine.Store(e)
	t.tasks.Go(func() { _ = e.Run(t.ctx) })
	return t, nil
}

// Close stops the tablet without flushing it.
func (t *Tablet) Close() {
	t.stop()
	t.tasks.Wait()
}

func (t *Tablet) logFloor(next, overdue uint64) uint64 {
	oldest, needed := t.engine.Load().OldestLogFile()
	if !needed {
		return next
	} else if oldest < overdue {
		t.engine.Load().StartFlush()
	}
	return oldest
}

// Flush returns once the memtable is in a file, and the merging compactions that are due have ended.
func (t *Tablet) Flush() error {
	err := t.engine.Load().Flush(t.ctx)
	for began, idle := time.Now(), 0; err == nil && idle < 5; time.Sleep(10 * time.Millisecond) {
		if idle++; t.files() > maxFiles || len(t.host.Held()) > t.files() { // it also holds those being written
			idle = 0
		}
		if time.Since(began) > time.Minute {
			return errors.New("the tablet's compactions do not end")
		}
	}
	return err
}

func (t *Tablet) files() int { return len(t.state.Load().Contents.GetFiles()) }

// Compact runs a major compaction.
func (t *Tablet) Compact() error { return t.engine.Load().Compact(t.ctx) }

// load and commit keep the tablet's state in a file, in the place of METADATA.
func (t *Tablet) load() (*pb.Tablet, error) {
	state := &pb.Tablet{Id: 1}
	t.state.Store(state)
	if exists, err := t.store.Exists(stateFile); !exists {
		return state, err
	}
	data, err := nodes.ReadFile(t.disk, stateFile)
	return state, errors.Join(err, proto.Unmarshal(data, state))
}

// commit also does the master's job of deleting files. A read that has one open can go on.
func (t *Tablet) commit(_ context.Context, contents *pb.Contents) error {
	next := &pb.Tablet{Id: 1, Contents: contents}
	data, err := proto.Marshal(next)
	if err == nil {
		err = nodes.ReplaceFile(t.disk, stateFile, data)
	}
	if err != nil {
		return err
	}
	kept := map[string]bool{}
	for _, f := range contents.Files {
		kept[f.Name] = true
	}
	for _, f := range t.state.Swap(next).Contents.GetFiles() {
		if !kept[f.Name] {
			err = errors.Join(err, t.store.Remove(f.Name))
		}
	}
	return err
}
