package cache

import "sync"

// maxSpares bounds the memory that is kept after a burst.
const maxSpares = 16

// Spares holds a few idle things, for their memory. The zero value is ready, and safe for
// concurrent use. Unlike a sync.Pool it does not depend on when the collector runs, so a
// bug in the reuse of memory would repeat in a simulation.
type Spares[T any] struct {
	mu   sync.Mutex
	n    int
	idle [maxSpares]*T
}

// Take returns an idle thing, or else a new zero one.
func (s *Spares[T]) Take() (thing *T) {
	s.mu.Lock()
	if s.n > 0 {
		s.n--
		thing, s.idle[s.n] = s.idle[s.n], nil
	}
	s.mu.Unlock()
	if thing == nil {
		return new(T)
	}
	return thing
}

// Put gives up a thing that nothing else refers to.
func (s *Spares[T]) Put(thing *T) {
	s.mu.Lock()
	if s.n < maxSpares {
		s.idle[s.n] = thing
		s.n++
	}
	s.mu.Unlock()
}
