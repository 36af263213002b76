package workload

import (
	"math/rand/v2"
	"time"
)

// spells is the next time in which all of a workload's clients rest. Steady writes
// hide some bugs, by flushing what was left behind or telling a zombie what it is.
type spells struct {
	rng      *rand.Rand
	from, to time.Duration
}

// restLeft is how long the present idle spell has to go, or 0 if there is none.
func (w *Workload) restLeft() time.Duration {
	if w.Idle.Max == 0 {
		return 0
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	s, now := &w.spells, w.now()
	if now >= s.to {
		s.from = now + w.Busy.Draw(s.rng)
		s.to = s.from + w.Idle.Draw(s.rng)
	}
	if now < s.from {
		return 0
	}
	return s.to - now
}
