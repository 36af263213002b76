package wal

import (
	"cmp"
	"context"
	"errors"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/internal/storage/watermark"
	"github.com/kilnsim/kiln/nodes"
)

const (
	// A batch ends with the entry that reaches this many bytes.
	batchSize = 4 << 20

	// A write is slow once it has taken this long, and this many times the usual.
	slowWrite  = 100 * time.Millisecond
	slowFactor = 5
)

var errSlow = errors.New("the file is slow")

// Config describes a log to be written.
type Config struct {
	Store    nodes.Store
	Server   uint64
	FileSize int64         // the log moves to a new file once one reaches this
	FileAge  time.Duration // and this often, until it holds nothing
	MaxFiles int

	// Floor returns the oldest file with a write that no committed SSTable holds, or
	// next if there is none. It should start to flush the writes in files before
	// overdue. It is called between batches, when the log is about to start next.
	Floor func(next, overdue uint64) uint64

	// Synced, unless nil, is told each time that more of the log is durable. It must not block.
	Synced func(watermark.Mark)
}

// A Writer appends to a log, giving all the entries that arrive during one sync
// the next one. After any failure it takes no more.
//
// Up to two writes are under way. When one is slow, it is left to finish by itself
// and its batch is written again, to a new file.
type Writer struct {
	config Config
	dir    logDir
	live   string
	marks  *watermark.Recorder
	number atomic.Uint64 // see File
	floor  atomic.Uint64 // files before it are not needed
	marked atomic.Uint64 // a floor that the watermark has passed; files before it may be deleted

	// These belong to Run.
	file    *file
	last    uint64              // the last number given to a file
	needed  []*pb.LogFiles_File // the present file is the last
	isEmpty bool                // the present file has no entries
	usual   time.Duration
	tasks   sync.WaitGroup
	scribe  *scribe // nil until it is needed
	slow    *time.Timer
	batch   []pending
	record  pb.LogBatch

	left     chan struct{} // holds a token while a slow write is finishing
	released chan struct{}

	appended atomic.Uint32 // counts the calls of Append

	mu     sync.Mutex
	queue  []pending
	failed error
	wake   chan struct{}
}

type pending struct {
	entries []*pb.LogEntry
	apply   func(file uint64)
	done    chan<- error
}

// Create starts a new log. It writes nothing more until [Writer.Run].
//
// A fence that came before this has had no effect. So the caller must make sure,
// afterwards, that the server has not been declared dead.
func Create(c Config) (*Writer, error) {
	w := &Writer{
		config: c, dir: dirOf(c.Server), live: dirOf(c.Server).live(),
		left: make(chan struct{}, 1), released: make(chan struct{}, 1), wake: make(chan struct{}, 1),
		marks: watermark.NewRecorder(func(m watermark.Mark) error { return watermark.Write(c.Store, markDir(c.Server), m) }),
	}
	err := record.WriteFile(c.Store, w.live, nil)
	if err == nil {
		err = w.startFile(0, false)
	}
	if err == nil {
		err = w.marks.Flush()
	}
	if err != nil {
		w.file.close()
		return nil, err
	}
	return w, nil
}

// File returns the newest file that recovery is certain to find, so that a redo
// point may name it. Every entry yet to be applied will be in it or a later one.
func (w *Writer) File() uint64 { return w.number.Load() }

// Files is about how many files a recovery would have to read.
func (w *Writer) Files() uint64 {
	floor := w.floor.Load() // first, since it follows the number
	return w.File() - floor + 1
}

// CheckFence returns nil only if the log had not been fenced when it was called.
func (w *Writer) CheckFence() error { return checkFence(w.config.Store, w.live) }

// Append queues some entries without blocking. Recovery finds all of them or none.
// Once they are durable, apply is called with their file, in the order of the calls
// to Append, and then done, which must have room, is sent nil. After an error they may or
// may not be found. Either way the log has then finished with them.
func (w *Writer) Append(entries []*pb.LogEntry, apply func(file uint64), done chan<- error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.failed != nil {
		done <- w.failed
		return
	}
	w.queue = append(w.queue, pending{entries, apply, done})
	w.appended.Add(1)
	signal(w.wake)
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// Run commits entries until ctx ends or the log fails, and returns why.
func (w *Writer) Run(ctx context.Context) error {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	w.tasks.Go(func() { stop(w.marks.Run(ctx)) })
	w.tasks.Go(func() { w.keepReleasing(ctx) })
	aged := time.NewTicker(w.config.FileAge)
	defer aged.Stop()
	w.slow = time.NewTimer(slowWrite)
	w.slow.Stop()
	var err error
	for ; err == nil; err = cmp.Or(err, context.Cause(ctx)) {
		select {
		case <-w.wake:
			err = w.commit(w.takeBatch())
			if clear(w.batch); len(w.batch) > 1 {
				w.gather(len(w.batch))
			}
		case <-aged.C:
			if !w.isEmpty || len(w.needed) > 1 {
				err = w.roll(w.last + 1)
			}
		case <-ctx.Done():
		}
	}
	w.file.close()
	w.dismissScribe()
	w.tasks.Go(func() { _ = w.marks.Flush() }) // failing this, the stop is no worse than a crash
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, p := range w.queue {
		p.done <- err
	}
	w.queue, w.failed = nil, err
	return err
}

// gather lets the callers that were just answered join the next sync, not the one after. It
// yields while they keep coming, for half the time of a write at most. A timer would be too coarse.
func (w *Writer) gather(answered int) {
	start, seen := time.Now(), w.appended.Load()
	for quiet := 0; quiet < answered && time.Since(start) <= w.usual/2; quiet++ {
		runtime.Gosched()
		if now := w.appended.Load(); now != seen {
			seen, quiet = now, 0
		}
	}
}

// Wait returns once all that Run left behind has ended.
func (w *Writer) Wait() { w.tasks.Wait() }

func (w *Writer) takeBatch() []pending {
	w.mu.Lock()
	defer w.mu.Unlock()
	n := 0
	for size := 0; n < len(w.queue) && size < batchSize; n++ {
		for _, e := range w.queue[n].entries {
			size += sizeOf(e)
		}
	}
	w.batch = append(w.batch[:0], w.queue[:n]...)
	if w.queue = slices.Delete(w.queue, 0, n); len(w.queue) > 0 {
		signal(w.wake)
	}
	return w.batch
}

// sizeOf is about the size of an entry in the log.
func sizeOf(e *pb.LogEntry) int {
	const numbers = 32
	size := numbers + len(e.Row)
	for _, m := range e.Mutations {
		size += numbers + len(m.Family) + len(m.Qualifier) + len(m.Value)
	}
	return size
}

func (w *Writer) commit(batch []pending) error {
	if len(batch) == 0 {
		return nil
	}
	record := &w.record
	for _, p := range batch {
		record.Entries = append(record.Entries, p.entries...)
	}
	// If the whole store is slow, leaving the new file too would never end.
	err := w.write(record, true)
	if errors.Is(err, errSlow) {
		if err = w.startFile(w.findFloor(0), false); err == nil {
			err = w.write(record, false)
		}
	}
	clear(record.Entries)
	if record.Entries = record.Entries[:0]; err == nil {
		w.needed[len(w.needed)-1].Size, w.isEmpty = w.file.size, false
		w.advance()
		err = w.marks.CatchUp()
	}
	for _, p := range batch {
		if err == nil {
			p.apply(w.File())
		}
		p.done <- err
	}
	if err != nil || w.file.size < w.config.FileSize && !w.file.isFull() {
		return err
	}
	return w.roll(0)
}

// advance notes that all of the present file is durable, and that recovery is certain to find it.
func (w *Writer) advance() {
	m := watermark.Mark{File: w.last, Size: w.file.size}
	w.marks.Advance(m)
	if w.config.Synced != nil {
		w.config.Synced(m)
	}
}

// write returns errSlow if it may, and has left the file to finish by itself.
func (w *Writer) write(record *pb.LogBatch, mayLeave bool) error {
	f, number, start := w.file, w.last, time.Now()
	defer func() { w.usual += (time.Since(start) - w.usual) / 8 }()
	if err := f.frame(record); err != nil {
		return err
	} else if !mayLeave {
		return f.write()
	}
	if w.scribe == nil {
		w.scribe = &scribe{make(chan *file, 1), make(chan error, 1)}
		w.tasks.Go(w.scribe.run)
	}
	done := w.scribe.done
	w.scribe.files <- f
	w.slow.Reset(max(slowWrite, slowFactor*w.usual))
	defer w.slow.Stop()
	for second := chan struct{}(nil); ; second = w.left {
		select {
		case err := <-done:
			return err
		case <-w.slow.C:
		case second <- struct{}{}:
			w.file = nil
			w.dismissScribe()
			w.tasks.Go(func() {
				_ = <-done //nolint:staticcheck // its batch has gone to another file, so its error is nobody's
				// It may have come into being after its turn to be released. Until that
				// turn it must stay, since a fence may have made it the end of the log.
				if f.close(); number < w.marked.Load() {
					_ = f.store.Remove(f.name)
				}
				<-w.left
			})
			probe.Hit(probe.LogSwitch)
			return errSlow
		}
	}
}

func (w *Writer) dismissScribe() {
	if w.scribe != nil {
		close(w.scribe.files)
		w.scribe = nil
	}
}

func (w *Writer) findFloor(overdue uint64) uint64 {
	if excess := len(w.needed) - w.config.MaxFiles; excess >= 0 {
		overdue = max(overdue, w.needed[excess].Number+1)
	}
	return w.config.Floor(w.last+1, overdue)
}

func (w *Writer) roll(overdue uint64) error {
	floor := w.findFloor(overdue)
	err := w.startFile(floor, true)
	if errors.Is(err, errSlow) {
		err = w.startFile(floor, false)
	}
	if err != nil {
		return err
	}
	probe.Hit(probe.LogRoll)
	return w.marks.Flush()
}

func (w *Writer) startFile(floor uint64, mayLeave bool) error {
	w.file.close()
	w.last++
	next := &file{store: w.config.Store, name: w.dir.file(w.last), live: w.live}
	if w.file != nil && cap(w.file.framed) <= 2*batchSize {
		next.framed = w.file.framed
	}
	w.file = next
	earlier := slices.DeleteFunc(slices.Clone(w.needed), func(f *pb.LogFiles_File) bool { return f.Number < floor })
	if err := w.write(&pb.LogBatch{Earlier: &pb.LogFiles{Files: earlier}}, mayLeave); err != nil {
		return err
	}
	w.needed, w.isEmpty = append(slices.Clip(earlier), &pb.LogFiles_File{Number: w.last, Size: w.file.size}), true
	w.advance()
	w.number.Store(w.last)
	w.floor.Store(w.needed[0].Number)
	signal(w.released)
	return nil
}

// keepReleasing deletes files oldest first. It waits until the watermark names the file that has
// let them go: if that were lost before then, recovery would miss them instead of it.
func (w *Writer) keepReleasing(ctx context.Context) {
	aged := time.NewTicker(w.config.FileAge)
	defer aged.Stop()
	for next := uint64(1); ; {
		select {
		case <-w.released:
		case <-aged.C:
			w.releaseAgain(next)
		case <-ctx.Done():
			return
		}
		floor := w.floor.Load()
		if next < floor && w.marks.Flush() != nil {
			continue // the log is about to fail with the same error
		}
		w.marked.Store(floor)
		for ; next < floor; next++ {
			if backoff.Retry(ctx, func() error { return w.config.Store.Remove(w.dir.file(next)) }) != nil {
				return
			}
			probe.Hit(probe.LogRelease)
		}
	}
}

// releaseAgain deletes what late writes have brought back of the files before next.
// Whatever fails is left for the next time.
func (w *Writer) releaseAgain(next uint64) {
	names, _ := w.config.Store.List(string(w.dir))
	for _, name := range names {
		if number, ok := fileNumber(name); ok && number < next {
			_ = w.config.Store.Remove(w.dir.file(number))
		}
	}
}
