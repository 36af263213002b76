package engine

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/table"
)

const (
	// A group may have twice its limit of files and this many more before flushes wait.
	spareFiles = 4

	// A compaction that keeps failing, as on a full disk, is tried this seldom.
	longestPause = 30 * time.Second

	// For each row or entry that a read looks at, one more file costs it about what merging
	// readCost bytes does. No merge costs less than merging leastCost bytes.
	readCost  = 4
	leastCost = 1 << 20
)

// keepMerging holds each group to its limit of files, and to one if reads would pay for that.
func (t *Tablet) keepMerging(ctx context.Context) error {
	for {
		if err := t.wait(ctx, t.wantMerge); err != nil {
			return err
		}
		for _, g := range t.schema().groups {
			err := t.persist(ctx, "compaction", probe.CompactionError, &backoff.Backoff{Longest: longestPause}, func() error { return t.merge(ctx, g) })
			if err != nil {
				return err
			}
		}
	}
}

// merge sets a damaged file aside. It serves what it can, and the rest are merged without it.
func (t *Tablet) merge(ctx context.Context, g table.Group) error {
	t.picking.Lock()
	defer t.picking.Unlock()
	t.mu.Lock()
	files := t.mergeable(g.Name)
	sizes := make([]int64, len(files))
	for i, f := range files {
		sizes[i] = shareOf(f.meta)
	}
	from, ok := pickMerge(sizes, g.MaxFiles)
	if worthMerging(files) {
		from = 0
	} else if !ok {
		t.mu.Unlock()
		return nil
	}
	j := t.newJob(files[from:], t.flushedAt)
	t.mu.Unlock()

	// The commit is outside the slot, since it may wait for a merge of METADATA.
	err := t.config.merges.with(ctx, func() error { return t.rewrite(ctx, j) })
	if err == nil {
		err = t.commit(ctx, j)
	}
	if err == nil {
		probe.Hit(probe.Compaction)
	} else if damage, ok := errors.AsType[*nodes.CorruptionError](err); ok {
		t.mu.Lock()
		defer t.mu.Unlock()
		for _, f := range j.inputs {
			f.damaged = f.damaged || f.meta.Name == damage.File
		}
		t.announce()
	}
	return err
}

// pickMerge returns where the files to merge begin, given the sizes of all, oldest
// first. It takes enough of the newest to get within maxFiles, and then older ones
// while each is no larger than those taken together, so that a large file is
// rewritten only when the data after it has caught up.
func pickMerge(sizes []int64, maxFiles int) (from int, ok bool) {
	if len(sizes) <= maxFiles {
		return 0, false
	}
	var total int64
	for from = len(sizes); from >= maxFiles || from > 0 && sizes[from-1] <= total; from-- {
		total += sizes[from-1]
	}
	return from, true
}

// worthMerging reports whether reads have by now lost as much to there being several files as
// it costs to make them one. So such merges at most double what the reads had already lost.
func worthMerging(files []*file) bool {
	var size, all, most int64
	for _, f := range files {
		read := f.read.Load()
		size, all, most = size+shareOf(f.meta), all+read, max(most, read)
	}
	return (all-most)*readCost >= max(size, leastCost)
}

// noteRead counts a read against its files, and now and then has worthMerging asked.
func (t *Tablet) noteRead(files []*file, examined int64) {
	const every = 1 << 16
	for _, f := range files {
		if read := f.read.Add(examined); read/every != (read-examined)/every {
			signal(t.wantMerge)
		}
	}
}

// mergeable returns a group's files, less those that are damaged or that a major
// compaction is replacing. The caller holds t.mu, as for crowded.
func (t *Tablet) mergeable(group string) (files []*file) {
	for _, f := range t.files {
		if !f.claimed && !f.damaged && f.meta.Group == group {
			files = append(files, f)
		}
	}
	return files
}

func (t *Tablet) crowded() bool {
	return slices.ContainsFunc(t.layout.groups, func(g table.Group) bool { return len(t.mergeable(g.Name)) >= 2*g.MaxFiles+spareFiles })
}

// persist tries until attempt succeeds, ctx ends, a commit fails, or an error is final.
func (t *Tablet) persist(ctx context.Context, what string, failure probe.Event, pause *backoff.Backoff,
	attempt func() error, final ...func(error) bool,
) error {
	for {
		err := attempt()
		if _, inDoubt := errors.AsType[commitError](err); err == nil || inDoubt || ctx.Err() != nil {
			return err
		} else if errors.Is(err, errSchemaChanged) {
			continue
		}
		t.config.Logger.Error(what+" failed", "error", err)
		if slices.ContainsFunc(final, func(is func(error) bool) bool { return is(err) }) {
			return err
		}
		probe.Hit(failure)
		if err := pause.Wait(ctx, err); err != nil {
			return err
		}
	}
}
