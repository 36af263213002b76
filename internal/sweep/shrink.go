package sweep

import (
	"context"
	"slices"
	"time"

	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/internal/scenarios"
)

// shortest is the least time that a trial is cut down to.
const shortest = 250 * time.Millisecond

// A Shrinker cuts a failing trial down, for as long as it fails for the same cause.
//
// Any change to a trial changes all that follows it, so a smaller one may pass by luck though
// it lacks nothing that the failure needs. Each candidate therefore gets other seeds too,
// which alter its timing and leave its scenario and its faults as they are.
type Shrinker struct {
	Twin Twin
	Jobs int

	// Trial and Result are the smallest failure so far. Smaller is told of each.
	Trial   scenarios.Trial
	Result  scenarios.Result
	Smaller func()

	Runs     int
	lastSeed uint64
}

// Shrink goes on until more seeds have stopped helping, or ctx ends.
func (s *Shrinker) Shrink(ctx context.Context) {
	s.Trial.Shrunk, s.lastSeed = true, s.Trial.Seed
	s.cutEnd(ctx)
	for _, seeds := range []int{1, 4, 16} {
		faults.Shrink(s.Trial.Faults, func(plan faults.Plan) bool {
			return s.try(ctx, seeds, func(t *scenarios.Trial) { t.Faults = plan })
		})
		s.closeGaps(ctx, seeds)
		s.cutEnd(ctx)
	}
	s.restClients(ctx)
	s.cutEnd(ctx)
}

// try keeps the edited trial if it fails with its own seed, or with one of the next few.
func (s *Shrinker) try(ctx context.Context, seeds int, edit func(*scenarios.Trial)) bool {
	candidate, base := s.Trial, s.lastSeed
	edit(&candidate)
	s.lastSeed += uint64(seeds - 1)
	trials := func(yield func(scenarios.Trial) bool) {
		for t, i := candidate, 1; ctx.Err() == nil && i <= seeds && yield(t); i++ {
			t.Seed = base + uint64(i)
		}
	}
	for trial, result := range s.Twin.RunAll(ctx, trials, s.Jobs) {
		if s.Runs++; result.Verdict == s.Result.Verdict && result.Cause == s.Result.Cause {
			if s.Trial, s.Result = trial, result; s.Smaller != nil {
				s.Smaller()
			}
			return true
		}
	}
	return false
}

// cutEnd needs no other seed, since a run is the same up to where it is cut.
func (s *Shrinker) cutEnd(ctx context.Context) {
	for tooShort := time.Duration(0); s.Trial.Duration-tooShort > max(s.Trial.Duration/8, shortest); {
		end := ((tooShort + s.Trial.Duration) / 2).Round(time.Millisecond)
		if !s.try(ctx, 1, func(t *scenarios.Trial) {
			t.Duration, t.Faults = end, slices.DeleteFunc(slices.Clone(t.Faults), func(f faults.Fault) bool { return f.At >= end })
		}) {
			tooShort = end
		}
	}
}

// closeGaps takes most of the time out of each long stretch in which no fault is in force.
func (s *Shrinker) closeGaps(ctx context.Context, seeds int) {
	const long = 4 * time.Second
	var calmFrom time.Duration
	for i := range s.Trial.Faults {
		if gap := s.Trial.Faults[i].At - calmFrom; gap > long {
			s.try(ctx, seeds, func(t *scenarios.Trial) {
				cut := gap - max(gap/4, long/2)
				t.Duration, t.Faults = max(t.Duration-cut, shortest), slices.Clone(t.Faults)
				for j := i; j < len(t.Faults); j++ {
					t.Faults[j].At -= cut
				}
			})
		}
		calmFrom = max(calmFrom, s.Trial.Faults[i].At+s.Trial.Faults[i].For)
	}
}

// restClients makes whole workloads idle, and then single clients.
func (s *Shrinker) restClients(ctx context.Context) {
	rest := func(seeds int, names ...string) bool {
		names = slices.DeleteFunc(slices.Clone(names), func(n string) bool { return slices.Contains(s.Trial.Idle, n) })
		return len(names) == 0 || s.try(ctx, seeds, func(t *scenarios.Trial) { t.Idle = slices.Concat(t.Idle, names) })
	}
	for _, clients := range s.Trial.Clients() {
		if !rest(4, clients...) && len(clients) > 1 {
			for _, name := range slices.Backward(clients) {
				rest(2, name)
			}
		}
	}
}
