// Package engine stores one tablet. A write goes to the commit log and then to
// the memtable; the memtable is flushed to an SSTable for each locality group;
// SSTables are merged; and a read sees all of them as one.
//
// It knows nothing of the cluster. Its caller decides who may read, and keeps the
// tablet's state wherever that belongs.
package engine

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/table"
)

var (
	// ErrStopped is why Run returns after [Tablet.Stop].
	ErrStopped = errors.New("the tablet was stopped")

	errClosed = errors.New("the tablet is closed")
	errSealed = errors.New("the tablet is about to be moved, split, merged or reopened")
)

// Config is what a tablet needs from its server.
type Config struct {
	*Host
	Logger   *slog.Logger
	Table    *pb.Table
	LogParts *pb.LogParts // may be nil

	// System says that other tablets commit by writing to this one. Its writes must
	// not wait for the memory that those commits would free.
	System bool

	// Grown is called after each flush. It must not block.
	Grown func()

	// Commit durably sets the tablet's contents. It is the commit point of a
	// recovery, a flush and a compaction. After an error the stored state is
	// unknown, and the tablet stops.
	Commit func(context.Context, *pb.Contents) error
}

// A Tablet is a range of rows being served. It is safe for concurrent use. Its locks
// are taken in the order in which they are declared.
type Tablet struct {
	config Config
	id     uint64
	rows   table.Range

	wantFlush, wantMerge, wantMajor chan struct{}
	stopped                         chan struct{}

	picking sync.Mutex // held by a merge, so that a major compaction finds no file claimed

	committing sync.Mutex   // held from computing a new state until it is in use
	contents   *pb.Contents // as last committed
	inDoubt    error        // from a commit that failed

	locks   rowLocks
	writing sync.RWMutex // shared by writes, so that a change of schema can wait them out

	mu        sync.Mutex
	layout    *layout // changed with committing and writing held too
	sealed    bool    // changed with writing held too
	active    *buffer
	frozen    *buffer       // being flushed, or nil
	files     []*file       // oldest first; replaced, never edited, with committing held too
	flushedAt moment        // when the files held all that there was
	changed   chan struct{} // closed and replaced when active, layout or anything about files is
	nextMajor *outcome
	trims     []table.Timestamp // see Tablet.now
	issued    uint64            // the last sequence number given to the log
	applied   uint64            // the last one in a memtable
	clock     int64             // the last server timestamp given out
	closed    bool
}

// Open recovers a tablet from its state: it turns what the last server's log adds
// to its files into more of them, and commits a redo point in this server's log.
// That earlier log must have been fenced.
//
// It commits even if there is nothing to add. That fails any change which is still
// on its way from before.
func Open(ctx context.Context, c Config, state *pb.Tablet) (_ *Tablet, err error) {
	c.setUp.Do(func() {
		c.merges, c.majors, c.routineMajors = make(slots, mergesAtOnce), make(slots, 1), make(slots, 1)
	})
	redo := state.Contents.GetRedo()
	t := &Tablet{
		config: c, id: state.Id, rows: metadata.Rows(state), layout: newLayout(c.Host, c.Table), active: newBuffer(), nextMajor: newOutcome(),
		wantFlush: make(chan struct{}, 1), wantMerge: make(chan struct{}, 1), wantMajor: make(chan struct{}, 1),
		stopped: make(chan struct{}), changed: make(chan struct{}),
		contents: state.Contents, applied: redo.GetSequence(), clock: redo.GetClock(),
	}
	t.locks.spares = &c.spareLocks
	if t.contents == nil {
		t.contents = &pb.Contents{Compacted: time.Now().UnixMicro(), Schema: c.Table.Version}
	} else if t.contents.Schema > c.Table.Version {
		return nil, fmt.Errorf("the tablet has gone by version %d of its schema, which is at %d", t.contents.Schema, c.Table.Version)
	}
	erased := erasuresFor(c.Table, t.contents.Schema, t.rows)
	for _, meta := range erased.mask(t.contents.Files, t.rows) {
		t.files = append(t.files, t.newFile(meta))
	}
	defer func() {
		if err != nil {
			release(t.files...)
		}
	}()
	// A redo point in this server's own log is of a tablet that it sealed.
	if from := redo.GetServer(); from != 0 && from != c.Server {
		if err := c.Recovery.Replay(t.id, redo, c.LogParts, func(e *pb.LogEntry) { t.insert(e, erased) }); err != nil {
			return nil, fmt.Errorf("replaying the log: %w", err)
		}
	}
	t.issued = t.applied
	if err := t.save(ctx, t.freeze()); err != nil {
		return nil, err
	}
	replayed := t.applied - redo.GetSequence()
	if replayed > 0 {
		probe.Hit(probe.LogRecovery)
	}
	if len(erased) > 0 {
		probe.Hit(probe.Erasure)
	}
	c.Logger.Info("tablet opened", "files", len(t.files), "replayed", replayed)
	return t, nil
}

// Run flushes and compacts until ctx ends, a commit fails or the tablet is stopped.
// It then closes the tablet and returns why.
func (t *Tablet) Run(ctx context.Context) error {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	t.config.Memory.join(t)
	t.mu.Lock()
	t.tidy()
	t.mu.Unlock()
	var tasks sync.WaitGroup
	for _, task := range []func(context.Context) error{t.keepFlushing, t.keepMerging, t.keepCompacting} {
		tasks.Go(func() { stop(task(ctx)) })
	}
	select {
	case <-ctx.Done():
	case <-t.stopped:
		stop(ErrStopped)
	}
	tasks.Wait()
	t.shut()
	t.mu.Lock()
	defer t.mu.Unlock()
	t.config.Memory.leave(t, t.active.charged+t.frozen.chargedIfAny())
	release(t.files...)
	if err := context.Cause(ctx); !errors.Is(err, errClosed) {
		return err
	}
	return ErrStopped
}

// shut makes later reads fail, where an empty list of files would make them wrong.
func (t *Tablet) shut() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.closed {
		t.closed = true
		close(t.stopped)
		t.active.stopAging()
	}
}

// announce wakes those who wait in await. The caller holds t.mu.
func (t *Tablet) announce() {
	close(t.changed)
	t.changed = make(chan struct{})
}

// await returns once ready, which is called with t.mu held, reports true.
func (t *Tablet) await(ctx context.Context, ready func() bool) error {
	for {
		t.mu.Lock()
		closed, ok, changed := t.closed, ready(), t.changed
		t.mu.Unlock()
		if closed {
			return errClosed
		} else if ok {
			return nil
		}
		if err := t.wait(ctx, changed); err != nil {
			return err
		}
	}
}

func (t *Tablet) wait(ctx context.Context, event <-chan struct{}) error {
	select {
	case <-event:
		return nil
	case <-t.stopped:
		return errClosed
	case <-ctx.Done():
		return ctx.Err()
	}
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
