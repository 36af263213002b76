package lock

import (
	"context"
	"iter"
	"time"
)

// Health is what a session knows of its lease.
type Health string

// A session moves between Safe and Jeopardy until it is Expired.
const (
	Safe     Health = "safe"     // it holds its locks
	Jeopardy Health = "jeopardy" // its lease has run out, but the service may yet renew it
	Expired  Health = "expired"  // it is over
)

// Health yields the session's health, and then each change of it, until it is
// [Expired] or ctx ends. A loop that is slow sees only the latest.
func (s *Session) Health(ctx context.Context) iter.Seq[Health] {
	return func(yield func(Health) bool) {
		var told Health
		for ctx.Err() == nil {
			health, left, extended := s.lease()
			if health != told {
				if told = health; !yield(health) || health == Expired {
					return
				}
				continue
			}
			var lapsed <-chan time.Time
			if health == Safe {
				lapsed = time.After(left)
			}
			select {
			case <-lapsed:
			case <-extended:
			case <-s.ctx.Done():
			case <-ctx.Done():
			}
		}
	}
}

func (s *Session) lease() (health Health, left time.Duration, extended <-chan struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.extended == nil {
		s.extended = make(chan struct{})
	}
	switch left = time.Until(s.validUntil); {
	case s.ctx.Err() != nil:
		health = Expired
	case left > 0:
		health = Safe
	default:
		health = Jeopardy
	}
	return health, left, s.extended
}
