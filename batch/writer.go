package batch

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/table"
)

// overhead is about what an entry or a mutation takes on its way, besides its bytes.
const overhead = 256

// WriterConfig describes a [Writer]. The zero value is ready.
type WriterConfig struct {
	// Memory is the bytes of entries that the writer holds before Write waits; 16 MiB
	// if zero. An entry that is larger goes alone.
	Memory int

	// Repeatable says that the entries may be applied twice and in any order, as those
	// that SetAt distinct cells may. The writer then sends again an entry whose outcome
	// is unknown, and so rides out a server's crash.
	Repeatable bool
}

// A Writer applies entries to a table in the background, in batches. Those for one row
// take effect in the order of the calls to Write, as in [client.Table.ApplyBatch]. It is
// safe for concurrent use. Nothing is known to be durable until Close has returned.
type Writer struct {
	ctx    context.Context
	table  *client.Table
	config WriterConfig

	mu      sync.Mutex
	changed sync.Cond
	queue   []client.Entry
	pending int // bytes in the queue and in flight; a goroutine is sending while there are any
	closed  bool

	failed     []Failure
	failedSize int

	inDoubt map[string]bool // rows; it belongs to the goroutine that is sending
}

// A Failure is an entry and the error that [client.Table.ApplyBatch] gives for it.
type Failure struct {
	client.Entry
	Err error
}

// A WriteError has every entry that a Writer took and is not known to have applied, in
// the order that it took them.
type WriteError struct{ Failed []Failure }

func (e *WriteError) Error() string {
	return fmt.Sprintf("%d of the entries failed; the first: %v", len(e.Failed), e.Failed[0].Err)
}

// Unwrap returns the error of each entry.
func (e *WriteError) Unwrap() []error {
	errs := make([]error, len(e.Failed))
	for i, f := range e.Failed {
		errs[i] = f.Err
	}
	return errs
}

// NewWriter returns a writer, whose entries fail once ctx has ended.
func NewWriter(ctx context.Context, t *client.Table, c WriterConfig) *Writer {
	c.Memory = cmp.Or(c.Memory, 16<<20)
	w := &Writer{ctx: ctx, table: t, config: c, inDoubt: map[string]bool{}}
	w.changed.L = &w.mu
	return w
}

// Write takes a copy of an entry, once there is room for it. An error means that it was
// not taken: the writer is closed, its context has ended, or the failed entries that it
// keeps for Close fill half its memory.
func (w *Writer) Write(row string, mutations ...table.Mutation) error {
	e := client.Entry{Row: row, Mutations: mutations}
	size := sizeOf(e)
	w.mu.Lock()
	defer w.mu.Unlock()
	for w.refusal() == nil && w.pending > 0 && w.pending+w.failedSize+size > w.config.Memory {
		w.changed.Wait()
	}
	if err := w.refusal(); err != nil {
		return fmt.Errorf("row %.80q was not written: %w", row, err)
	}
	e.Mutations = slices.Clone(mutations)
	for i, m := range mutations {
		e.Mutations[i].Value = bytes.Clone(m.Value)
	}
	if w.pending == 0 {
		go w.send()
	}
	w.queue, w.pending = append(w.queue, e), w.pending+size
	return nil
}

func (w *Writer) refusal() error {
	switch {
	case w.config.Memory < 0:
		return fmt.Errorf("%w: a writer cannot have %d bytes of memory", client.ErrInvalid, w.config.Memory)
	case w.closed:
		return errors.New("the writer is closed")
	case w.failedSize > w.config.Memory/2:
		return fmt.Errorf("the writer has stopped after %d failed entries, which Close returns", len(w.failed))
	}
	return w.ctx.Err()
}

// Close waits for the entries that were taken. It returns nil if all are durable, and
// otherwise a [*WriteError].
func (w *Writer) Close() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.closed = true
	w.changed.Broadcast()
	for w.pending > 0 {
		w.changed.Wait()
	}
	if len(w.failed) > 0 {
		return &WriteError{w.failed}
	}
	return nil
}

// send has one batch in flight at a time, which keeps each row's entries in order. What
// is written meanwhile becomes the next batch.
func (w *Writer) send() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for len(w.queue) > 0 {
		entries := w.queue
		w.queue = nil
		w.mu.Unlock()
		errs := w.apply(entries)
		w.mu.Lock()
		for i, e := range entries {
			size := sizeOf(e)
			if w.pending -= size; errs[i] != nil {
				w.failed, w.failedSize = append(w.failed, Failure{e, errs[i]}), w.failedSize+size
			}
		}
		w.changed.Broadcast()
	}
}

func (w *Writer) apply(entries []client.Entry) []error {
	errs := make([]error, len(entries))
	var due []int
	for i, e := range entries {
		if w.inDoubt[e.Row] {
			errs[i] = fmt.Errorf("writing row %.80q: %w", e.Row, client.ErrSkipped)
		} else {
			due = append(due, i)
		}
	}
	for pause := new(backoff.Backoff); len(due) > 0; {
		batch := make([]client.Entry, len(due))
		for n, i := range due {
			batch[n] = entries[i]
		}
		var again []int
		for n, err := range w.table.ApplyBatch(w.ctx, batch) {
			i, unknown := due[n], errors.Is(err, client.ErrOutcomeUnknown)
			// That a second try had no effect says nothing about the first.
			if err == nil || !errors.Is(errs[i], client.ErrOutcomeUnknown) {
				errs[i] = err
			}
			if w.config.Repeatable && (unknown || errors.Is(err, client.ErrSkipped)) {
				again = append(again, i)
			} else if unknown {
				w.inDoubt[entries[i].Row] = true
			}
		}
		if due = again; len(due) > 0 && pause.Wait(w.ctx, nil) != nil {
			break
		}
	}
	return errs
}

func sizeOf(e client.Entry) int {
	size := overhead + len(e.Row)
	for _, m := range e.Mutations {
		size += overhead + len(m.Family) + len(m.Qualifier) + len(m.Value)
	}
	return size
}
