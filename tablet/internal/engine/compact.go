package engine

import (
	"context"
	"slices"

	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/tablet/internal/entry"
	"github.com/kilnsim/kiln/tablet/internal/memtable"
)

// flush turns the memtable into an SSTable. Until the commit, the frozen memtable
// serves reads and holds on to its log files.
func (t *Tablet) flush(ctx context.Context) error {
	t.mu.Lock()
	frozen, redo := t.active, t.redoPoint()
	if frozen.Size() == 0 {
		t.mu.Unlock()
		return nil
	}
	t.frozen, t.active = frozen, &buffer{Memtable: memtable.New()}
	close(t.thawed)
	t.thawed = make(chan struct{})
	// Requests so far were about the memtable just frozen.
	select {
	case <-t.wantFlush:
	default:
	}
	t.mu.Unlock()

	var f *file
	err := backoff.Retry(ctx, func() (err error) {
		if f, err = t.writeFile(ctx, entry.Reduced(frozen.Iterate(entry.Bounds{}, redo.Sequence))); err != nil {
			t.config.Logger.Warn("flush failed", "error", err)
		}
		return err
	})
	if err != nil {
		return err
	}

	t.committing.Lock()
	defer t.committing.Unlock()
	files := append(slices.Clone(t.files), f)
	if err := t.commit(ctx, files, redo); err != nil {
		release(f)
		return err
	}
	t.mu.Lock()
	t.files, t.frozen = files, nil
	t.mu.Unlock()
	probe.Hit(probe.Flush)
	t.config.Logger.Info("flushed", "file", f.meta.Name, "sequence", redo.Sequence)
	signal(t.wantCompaction)
	return nil
}

// compact merges the newest files if there are too many. Flushes only append, so
// the inputs keep their places meanwhile.
func (t *Tablet) compact(ctx context.Context) error {
	t.mu.Lock()
	before := t.files
	t.mu.Unlock()
	sizes := make([]int64, len(before))
	for i, f := range before {
		sizes[i] = f.meta.Size
	}
	from, ok := pickCompaction(sizes, t.config.MaxFiles)
	if !ok {
		return nil
	}
	inputs := before[from:]
	sources := make([]entry.Iterator, len(inputs))
	for i, f := range inputs {
		sources[i] = f.Iterate(entry.Bounds{})
	}
	resolve := entry.Reduced
	if from == 0 {
		resolve = entry.Live // nothing older is left for a marker to delete
	}
	merged, err := t.writeFile(ctx, resolve(entry.Merge(sources...)))
	if err != nil {
		// The inputs still serve, and the next flush tries again.
		t.config.Logger.Error("compaction failed", "error", err)
		return nil
	}

	t.committing.Lock()
	defer t.committing.Unlock()
	files := slices.Replace(slices.Clone(t.files), from, len(before), merged)
	if err := t.commit(ctx, files, t.redo); err != nil {
		release(merged)
		return err
	}
	t.mu.Lock()
	t.files = files
	t.mu.Unlock()
	release(inputs...)
	probe.Hit(probe.Compaction)
	t.config.Logger.Info("compacted", "inputs", len(inputs), "file", merged.meta.Name)
	return nil
}

// pickCompaction returns where the files to merge begin, given the sizes of all,
// oldest first. It takes enough of the newest to get within maxFiles, and then
// older ones while each is no larger than those taken together, so that a large
// file is rewritten only when the data after it has caught up.
func pickCompaction(sizes []int64, maxFiles int) (from int, ok bool) {
	if len(sizes) <= maxFiles {
		return 0, false
	}
	var total int64
	for from = len(sizes); from >= maxFiles || from > 0 && sizes[from-1] <= total; from-- {
		total += sizes[from-1]
	}
	return from, true
}
