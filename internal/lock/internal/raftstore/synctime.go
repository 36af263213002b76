package raftstore

import (
	"slices"
	"sync"
	"time"
)

// syncTimes are the durations of the latest syncs.
type syncTimes struct {
	mu     sync.Mutex
	latest [5]time.Duration
}

// reset takes every recent sync to have lasted d.
func (s *syncTimes) reset(d time.Duration) {
	for range len(s.latest) {
		s.add(d)
	}
}

func (s *syncTimes) add(d time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	copy(s.latest[1:], s.latest[:])
	s.latest[0] = d
}

// SyncTime returns how long a sync of the log usually takes: the median of the last five.
func (l *Log) SyncTime() time.Duration {
	l.syncs.mu.Lock()
	sorted := l.syncs.latest
	l.syncs.mu.Unlock()
	slices.Sort(sorted[:])
	return sorted[len(sorted)/2]
}
