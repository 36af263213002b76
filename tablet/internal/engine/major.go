package engine

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/nodes"
)

// An outcome is that of one major compaction.
type outcome struct {
	asked bool // by a caller of Compact
	done  chan struct{}
	err   error
}

func newOutcome() *outcome { return &outcome{done: make(chan struct{})} }

// Compact returns once the tablet's files hold nothing that had been deleted,
// overwritten or discarded before the call, and no marker from before it.
func (t *Tablet) Compact(ctx context.Context) error {
	t.mu.Lock()
	next := t.nextMajor
	next.asked = true
	signal(t.wantMajor)
	t.mu.Unlock()
	if err := t.wait(ctx, next.done); err != nil {
		return err
	}
	return next.err
}

// keepCompacting runs a major compaction when asked, and at intervals. Those count
// from the last one on any server, so that a tablet which often moves gets its turn.
func (t *Tablet) keepCompacting(ctx context.Context) error {
	t.committing.Lock()
	since := max(time.Since(time.UnixMicro(t.contents.Compacted)), 0)
	t.committing.Unlock()
	for ; ; since = 0 {
		interval := t.config.MajorInterval
		timer := time.AfterFunc(interval-rand.N(interval/5+1)-since, func() { signal(t.wantMajor) })
		err := t.wait(ctx, t.wantMajor)
		if timer.Stop(); err != nil {
			return err
		}
		t.mu.Lock()
		this := t.nextMajor
		t.nextMajor = newOutcome()
		select {
		case <-t.wantMajor: // whoever asked is served by this one
		default:
		}
		t.mu.Unlock()
		this.err = t.persist(ctx, "major compaction", probe.CompactionError, &backoff.Backoff{Longest: longestPause}, func() error {
			return t.majorInTurn(ctx, this.asked)
		}, nodes.IsCorruption)
		if close(this.done); this.err != nil && !nodes.IsCorruption(this.err) {
			return this.err
		}
	}
}

// majorInTurn waits for the server's other major compactions. Those that nobody asked for queue
// apart and come in one at a time, so a backlog of them does not hold up one that was. One that is
// still in that queue gives way when its own tablet is asked.
func (t *Tablet) majorInTurn(ctx context.Context, asked bool) error {
	if !asked {
		select {
		case t.config.routineMajors <- struct{}{}:
			defer func() { <-t.config.routineMajors }()
		case <-t.wantMajor:
			signal(t.wantMajor) // for keepCompacting, which starts again
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return t.config.majors.with(ctx, func() error { return t.major(ctx, asked) })
}

// major flushes, and then rewrites every file. Later flushes are merged among
// themselves meanwhile.
func (t *Tablet) major(ctx context.Context, asked bool) error {
	// Even an empty flush is a commit, which would give METADATA something to compact in its turn.
	if _, unflushed := t.OldestLogFile(); !asked && !unflushed && t.spotless() {
		return nil
	} else if err := t.Flush(ctx); err != nil || !asked && t.spotless() {
		return err
	}
	t.picking.Lock()
	t.mu.Lock()
	j := t.newJob(t.files, t.flushedAt)
	j.major = true
	t.claim(j.inputs, true)
	t.mu.Unlock()
	t.picking.Unlock()
	defer func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.claim(j.inputs, false)
		signal(t.wantMerge)
	}()

	if j.asOf.layout != j.layout {
		return errSchemaChanged
	}
	err := t.rewrite(ctx, j)
	if err == nil {
		err = t.commit(ctx, j)
	}
	if err == nil {
		probe.Hit(probe.MajorCompaction)
	}
	return err
}

// spotless reports whether a major compaction would only copy the files.
func (t *Tablet) spotless() bool {
	t.committing.Lock()
	defer t.committing.Unlock()
	return t.contents.Spotless && t.contents.Schema == t.layout.version && !t.layout.ages
}

func (t *Tablet) claim(files []*file, claimed bool) {
	for _, f := range files {
		f.claimed = claimed
	}
	t.announce()
}
