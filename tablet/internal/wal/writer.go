package wal

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/nodes"
)

// A batch ends with the entry that reaches this many bytes.
const batchSize = 4 << 20

// ErrFenced is how a Writer ends when it finds that its server was declared dead.
var ErrFenced = errors.New("the commit log has been fenced")

// Config describes a log to be written.
type Config struct {
	Store    nodes.Store
	Server   uint64
	FileSize int64 // the log moves to a new file once one reaches this

	// Floor returns the oldest file with a write that no committed SSTable holds,
	// or next if there is none. It is called between batches, when the log is
	// about to start the file next.
	Floor func(next uint64) uint64
}

// A Writer appends to a log, giving all the entries that arrive during one sync
// the next one. After any failure it takes no more.
type Writer struct {
	config Config
	dir    logDir
	number atomic.Uint64 // see File

	// These belong to Run.
	file    nodes.Writer
	name    string
	size    int64
	floor   uint64
	payload []byte
	framed  []byte

	mu     sync.Mutex
	queue  []pending
	failed error
	wake   chan struct{}
}

type pending struct {
	entry *pb.LogEntry
	apply func(file uint64)
	done  chan error
}

// Create starts a new log. It writes nothing more until [Writer.Run].
func Create(c Config) (*Writer, error) {
	w := &Writer{config: c, dir: dirOf(c.Server), floor: 1, wake: make(chan struct{}, 1)}
	if err := w.startFile(1, 1); err != nil {
		w.closeFile()
		return nil, err
	}
	return w, nil
}

// File returns the newest file that recovery is certain to find, so that a redo
// point may name it. Every entry yet to be applied will be in it or a later one.
func (w *Writer) File() uint64 { return w.number.Load() }

// Append queues e without blocking. Once e is durable, apply is called with its
// file, in the order of the calls to Append, and then the channel yields nil. If
// it yields an error, e may or may not be found by recovery.
func (w *Writer) Append(e *pb.LogEntry, apply func(file uint64)) <-chan error {
	done := make(chan error, 1)
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.failed != nil {
		done <- w.failed
		return done
	}
	w.queue = append(w.queue, pending{e, apply, done})
	select {
	case w.wake <- struct{}{}:
	default:
	}
	return done
}

// Run commits entries until ctx ends or the log fails, and returns why.
func (w *Writer) Run(ctx context.Context) error {
	defer w.closeFile()
	var err error
	for ; err == nil; err = cmp.Or(err, context.Cause(ctx)) {
		if batch := w.takeBatch(); len(batch) > 0 {
			err = w.commit(batch)
			continue
		}
		select {
		case <-w.wake:
		case <-ctx.Done():
		}
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, p := range w.queue {
		p.done <- err
	}
	w.queue, w.failed = nil, err
	return err
}

func (w *Writer) takeBatch() []pending {
	w.mu.Lock()
	defer w.mu.Unlock()
	n := 0
	for size := 0; n < len(w.queue) && size < batchSize; n++ {
		size += proto.Size(w.queue[n].entry)
	}
	batch := w.queue[:n:n]
	if w.queue = w.queue[n:]; len(w.queue) == 0 {
		w.queue = nil
	}
	return batch
}

func (w *Writer) commit(batch []pending) error {
	entries := make([]*pb.LogEntry, len(batch))
	for i, p := range batch {
		entries[i] = p.entry
	}
	err := w.write(&pb.LogBatch{Entries: entries})
	for _, p := range batch {
		if err == nil {
			p.apply(w.File())
		}
		p.done <- err
	}
	if err != nil || w.size < w.config.FileSize {
		return err
	}
	return w.roll()
}

// write returns nil only if batch is durable and recovery is certain to find it.
func (w *Writer) write(batch *pb.LogBatch) (err error) {
	if w.payload, err = (proto.MarshalOptions{}).MarshalAppend(w.payload[:0], batch); err != nil {
		return err
	}
	w.framed = record.Append(w.framed[:0], w.name, w.size, w.payload)
	if _, err := w.file.Write(w.framed); err != nil {
		return fmt.Errorf("writing the commit log: %w", err)
	}
	w.size += int64(len(w.framed))
	if err := w.file.Sync(); err != nil {
		return fmt.Errorf("syncing the commit log: %w", err)
	}
	return w.checkFence()
}

func (w *Writer) checkFence() error {
	fenced, err := w.config.Store.Exists(w.dir.fence())
	if err != nil {
		return fmt.Errorf("checking the commit log's fence: %w", err)
	}
	if fenced {
		probe.Hit(probe.WriteFenced)
		return ErrFenced
	}
	return nil
}

func (w *Writer) roll() error {
	next := w.File() + 1
	floor := w.config.Floor(next)
	w.closeFile()
	if err := w.startFile(next, floor); err != nil {
		return err
	}
	probe.Hit(probe.LogRoll)
	// A file that cannot be deleted now is tried again at the next roll.
	for ; w.floor < floor && w.config.Store.Remove(w.dir.file(w.floor)) == nil; w.floor++ {
		probe.Hit(probe.LogRelease)
	}
	return nil
}

func (w *Writer) startFile(number, floor uint64) error {
	w.name = w.dir.file(number)
	file, err := w.config.Store.Create(w.name)
	if err != nil {
		return fmt.Errorf("starting a commit log file: %w", err)
	}
	w.file, w.size = file, 0
	if err := w.write(&pb.LogBatch{Floor: floor}); err != nil {
		return err
	}
	w.number.Store(number)
	return nil
}

// closeFile has no error to report: all that was acknowledged has been synced.
func (w *Writer) closeFile() {
	if w.file != nil {
		w.file.Close()
		w.file = nil
	}
}
