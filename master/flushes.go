package master

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
)

// flushes are the tasks that flush tables for backups. They may take longer than a round,
// so they run beside the rounds. A new master begins them again.
type flushes struct {
	term  context.Context // ends with the master's
	tasks sync.WaitGroup

	mu       sync.Mutex
	byBackup map[uint64]*flush
}

type flush struct {
	stop context.CancelFunc
	done bool
}

// finished reports whether the flush for a backup has succeeded. If it has not begun, it
// starts work, and calls notify when that succeeds.
func (all *flushes) finished(backupID uint64, work func(context.Context) error, notify func()) bool {
	all.mu.Lock()
	defer all.mu.Unlock()
	if f := all.byBackup[backupID]; f != nil {
		return f.done
	}
	if all.byBackup == nil {
		all.byBackup = map[uint64]*flush{}
	}
	ctx, stop := context.WithCancel(all.term)
	f := &flush{stop: stop}
	all.byBackup[backupID] = f
	all.tasks.Go(func() {
		if work(ctx) == nil {
			all.mu.Lock()
			f.done = true
			all.mu.Unlock()
			notify()
		}
	})
	return false
}

// keepOnly stops and forgets the flushes that are not wanted.
func (all *flushes) keepOnly(wanted func(backupID uint64) bool) {
	all.mu.Lock()
	defer all.mu.Unlock()
	for _, id := range slices.Sorted(maps.Keys(all.byBackup)) {
		if !wanted(id) {
			all.byBackup[id].stop()
			delete(all.byBackup, id)
		}
	}
}

const (
	// flushScanTimeout is how long a scan for a table's tablets gets before they are looked for afresh.
	flushScanTimeout = 30 * time.Second

	// flushPatience is how long flushes may fail before the master logs why.
	flushPatience = 5 * time.Second
)

// flushTable returns once every write that the table had acknowledged before the call is in
// an SSTable that METADATA names. It fails only when ctx ends.
func (m *master) flushTable(ctx context.Context, t *pb.Table, backupName string) error {
	var pending map[uint64]bool
	for pause, began := (backoff.Backoff{Longest: 5 * time.Second}), time.Now(); ; {
		tablets, err := m.wholeTable(ctx, t)
		if err == nil {
			pending, err = m.flushTablets(ctx, tablets, pending)
		}
		if err == nil {
			return nil
		}
		if ctx.Err() == nil && time.Since(began) > flushPatience {
			m.log.Warn("a backup is waiting for its table to flush", "backup", backupName, "table", t.Name, "error", err)
		}
		if err := pause.Wait(ctx, err); err != nil {
			return err
		}
	}
}

func (m *master) wholeTable(ctx context.Context, t *pb.Table) ([]*pb.Tablet, error) {
	ctx, cancel := context.WithTimeout(ctx, flushScanTimeout)
	defer cancel()
	tablets, err := m.catalog.Tablets(ctx, t.Id)
	if err != nil {
		return nil, err
	}
	return tablets, metadata.Whole(t.Name, tablets)
}

// flushTablets flushes those of a table's tablets that are pending, or all of them if that
// is nil, and returns the ids of those that failed. A pending tablet that is no longer there
// has been split or merged, which flushed it.
func (m *master) flushTablets(ctx context.Context, tablets []*pb.Tablet, pending map[uint64]bool) (failed map[uint64]bool, _ error) {
	tablets = slices.DeleteFunc(tablets, func(t *pb.Tablet) bool { return pending != nil && !pending[t.Id] })
	flushed := make([]bool, len(tablets))
	err := inParallel(ctx, fewestSteps, len(tablets), func(i int) error {
		t := tablets[i]
		err := errors.New("it has no server yet")
		if t.Owner != nil {
			err = wire.SitThrough(ctx, m.catalog.Mail, wire.Flush, t.Owner.Address, &pb.CompactRequest{Tablet: t.Id})
		}
		if err != nil {
			return fmt.Errorf("tablet %016x: %w", t.Id, err)
		}
		flushed[i] = true
		return nil
	})
	failed = map[uint64]bool{}
	for i, t := range tablets {
		if !flushed[i] {
			failed[t.Id] = true
		}
	}
	return failed, err
}
