package engine

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/kilnsim/kiln/internal/cache"
	"github.com/kilnsim/kiln/internal/storage/sstable"
	"github.com/kilnsim/kiln/internal/wal"
	"github.com/kilnsim/kiln/nodes"
)

// mergesAtOnce is how many merging compactions a server runs, besides one major.
const mergesAtOnce = 4

// A Host is what the tablets of one server share.
type Host struct {
	Server   uint64
	Store    nodes.Store
	Log      *wal.Writer
	Recovery *wal.Recovery
	Files    *sstable.Shared
	Memory   *Memory

	MemtableSize  int
	MemtableAge   time.Duration
	MajorInterval time.Duration
	BlockSize     int // for a group that gives none
	MaxFiles      int // likewise

	setUp          sync.Once
	merges, majors slots
	routineMajors  slots // a major compaction that nobody asked for holds this while it waits and runs
	spareViews     cache.Spares[view]
	spareLocks     cache.Spares[rowLock]
	spareTickets   cache.Spares[ticket]
	sparePagers    cache.Spares[pager]

	mu   sync.Mutex
	held map[string]int
}

// Held returns the SSTables that must not be collected, whatever METADATA says: each
// from before it is created until no tablet or read here has it.
func (h *Host) Held() []string {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Sorted(maps.Keys(h.held))
}

func (h *Host) hold(name string, by int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.held == nil {
		h.held = map[string]int{}
	}
	if h.held[name] += by; h.held[name] == 0 {
		delete(h.held, name)
	}
}

// slots limits how many of something run at once.
type slots chan struct{}

func (s slots) with(ctx context.Context, f func() error) error {
	select {
	case s <- struct{}{}:
		defer func() { <-s }()
		return f()
	case <-ctx.Done():
		return ctx.Err()
	}
}
