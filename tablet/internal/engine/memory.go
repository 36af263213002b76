package engine

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/wire"
)

// Memory bounds what a server holds of writes that are in no SSTable yet.
//
// When its memtables come to half the limit, the largest are flushed. At the limit
// writes wait. When the requests in hand, waiting or not, come to a quarter of it,
// more are refused.
type Memory struct {
	limit    int
	pressure chan struct{}

	mu        sync.Mutex
	tablets   []*Tablet
	memtables int
	requests  int
	freed     chan struct{} // closed and replaced when memtables falls
}

// NewMemory returns a budget of limit bytes.
func NewMemory(limit int) *Memory {
	return &Memory{limit: limit, pressure: make(chan struct{}, 1), freed: make(chan struct{})}
}

// Run asks for flushes as they are needed, until ctx ends.
func (m *Memory) Run(ctx context.Context) {
	for {
		select {
		case <-m.pressure:
			for m.relieve() {
			}
		case <-ctx.Done():
			return
		}
	}
}

// relieve reports whether it had to ask for a flush.
func (m *Memory) relieve() bool {
	m.mu.Lock()
	tablets := m.tablets
	m.mu.Unlock()
	var largest *Tablet
	most, total := 0, 0
	for _, t := range tablets {
		size := t.staying()
		if total += size; size > most {
			largest, most = t, size
		}
	}
	if largest == nil || total < m.limit/2 {
		return false
	}
	largest.StartFlush()
	return true
}

func (m *Memory) join(t *Tablet) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.tablets = append(slices.Clip(m.tablets), t)
}

func (m *Memory) leave(t *Tablet, charged int) {
	m.charge(-charged)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.tablets = slices.DeleteFunc(slices.Clone(m.tablets), func(other *Tablet) bool { return other == t })
}

// charge counts bytes into the memtables, or out of them.
func (m *Memory) charge(bytes int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.memtables += bytes; m.memtables >= m.limit/2 {
		signal(m.pressure)
	}
	if bytes < 0 {
		close(m.freed)
		m.freed = make(chan struct{})
	}
}

// A share is what one request holds. The zero value is exempt from the budget.
type share struct {
	m    *Memory
	size int
}

// grow counts more bytes in, if the other requests leave room. A large one is not
// put off for ever, since its own size is left out of that.
func (s *share) grow(size int) error {
	if s.m == nil {
		return nil
	}
	s.m.mu.Lock()
	defer s.m.mu.Unlock()
	if others := s.m.requests - s.size; others > s.m.limit/4 {
		probe.Hit(probe.WriteDelayed)
		return fmt.Errorf("%w: %d bytes of writes are waiting", wire.ErrBusy, others)
	}
	s.m.requests, s.size = s.m.requests+size, s.size+size
	return nil
}

func (s *share) release() {
	if s.m != nil {
		s.m.mu.Lock()
		defer s.m.mu.Unlock()
		s.m.requests -= s.size
	}
}

// full returns a channel that closes when it is worth asking again, or nil if there is room.
func (m *Memory) full() <-chan struct{} {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.memtables < m.limit {
		return nil
	}
	return m.freed
}
