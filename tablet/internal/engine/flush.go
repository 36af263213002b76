package engine

import (
	"context"
	"time"

	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/tablet/internal/memtable"
)

// A buffer is a memtable on its way to disk. Its fields are guarded by Tablet.mu.
type buffer struct {
	*memtable.Memtable
	logFile  uint64 // the oldest that it depends on; 0 while empty
	charged  int    // to the server's Memory
	families map[string]*familyShare
	due      bool // a flush has been asked for
	aging    *time.Timer
	saved    chan struct{} // closed once all of it is in committed files

	// These are set when it is frozen.
	redo *pb.RedoPoint
	at   moment
}

func newBuffer() *buffer {
	return &buffer{Memtable: memtable.New(), saved: make(chan struct{})}
}

// A familyShare is what one family has in a buffer.
type familyShare struct {
	name  []byte // for all its keys
	bytes int64
}

func (b *buffer) family(name string) *familyShare {
	share := b.families[name]
	if share == nil {
		if b.families == nil {
			b.families = map[string]*familyShare{}
		}
		share = &familyShare{name: []byte(name)}
		b.families[name] = share
	}
	return share
}

func (b *buffer) bytesOf(family string) int64 {
	if b == nil || b.families[family] == nil {
		return 0
	}
	return b.families[family].bytes
}

func (b *buffer) chargedIfAny() int {
	if b == nil {
		return 0
	}
	return b.charged
}

func (b *buffer) stopAging() {
	if b.aging != nil {
		b.aging.Stop()
	}
}

// StartFlush asks for the memtable to be flushed soon, full or not.
func (t *Tablet) StartFlush() { t.askFlush() }

// Flush returns once every write that was acknowledged before it is in an SSTable.
func (t *Tablet) Flush(ctx context.Context) error { return t.wait(ctx, t.askFlush().saved) }

func (t *Tablet) askFlush() *buffer {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.makeDue(t.active)
	return t.active
}

func (t *Tablet) makeDue(b *buffer) {
	b.due = true
	signal(t.wantFlush)
}

// staying returns the size of the memtable, or 0 if it is about to be flushed.
func (t *Tablet) staying() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.active.due {
		return 0
	}
	return t.active.Size()
}

// OldestLogFile returns the oldest log file that the tablet needs, if it needs any.
func (t *Tablet) OldestLogFile() (number uint64, needed bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.frozen != nil && t.frozen.logFile != 0 {
		return t.frozen.logFile, true
	}
	return t.active.logFile, t.active.logFile != 0
}

// keepFlushing must end with any flush that it gives up: another would take the
// place of the frozen memtable which that one left, and so lose it.
func (t *Tablet) keepFlushing(ctx context.Context) error {
	for {
		if err := t.wait(ctx, t.wantFlush); err != nil {
			return err
		}
		due := false
		// Holding flushes back holds writers back in turn, until merging catches up.
		if err := t.await(ctx, func() bool { due = t.active.due; return !due || t.sealed || !t.crowded() }); err != nil {
			return err
		}
		if !due {
			continue
		}
		frozen := t.freeze()
		if err := t.persist(ctx, "flush", probe.FlushError, new(backoff.Backoff), func() error { return t.save(ctx, frozen) }); err != nil {
			return err
		}
		if frozen.logFile != 0 {
			probe.Hit(probe.Flush)
		}
		signal(t.wantMerge)
		t.config.Grown()
	}
}

// freeze starts a new memtable. Until the old one is saved, it serves reads and
// holds on to its log files.
func (t *Tablet) freeze() *buffer {
	t.mu.Lock()
	defer t.mu.Unlock()
	b := t.active
	b.stopAging()
	b.redo = &pb.RedoPoint{Server: t.config.Server, File: t.config.Log.File(), Sequence: t.applied, Clock: t.clock}
	b.at = t.now()
	t.frozen, t.active = b, newBuffer()
	t.announce()
	return b
}

// save turns the frozen memtable into SSTables, and commits them with its redo point.
func (t *Tablet) save(ctx context.Context, frozen *buffer) error {
	t.mu.Lock()
	j := t.newJob(nil, frozen.at)
	t.mu.Unlock()
	j.buffer = frozen
	if err := t.rewrite(ctx, j); err != nil {
		return err
	}
	return t.commit(ctx, j)
}
