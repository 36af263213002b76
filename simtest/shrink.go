package simtest

import (
	"context"
	"fmt"
	"iter"
	"strings"
	"time"

	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/internal/spell"
)

// seedsPerCandidate is how many seeds a smaller plan gets to fail on. Removing a
// fault changes all that follows it, so the same seed alone would often miss.
const seedsPerCandidate = 8

// pursue makes sure that a failure repeats, and shrinks its plan while the cause
// stays the same and the message contains want. It returns a note on how that went.
func (s *session) pursue(tr trial, o outcome, want string) (trial, outcome, string) {
	if o.Verdict != fail {
		return tr, o, ""
	}
	if again := s.twice(s.t.Context(), tr); again.Verdict == unknown {
		return tr, again, "at first it failed: " + o.Message
	} else if !again.repeats(o) {
		return tr, o.unknown(paragraphs(diverged, contrast(o, again))), ""
	}
	if s.shrink == 0 || len(tr.Plan) == 0 {
		return tr, o, ""
	}

	limit := s.shrink
	if deadline, ok := s.t.Deadline(); ok {
		limit = min(limit, time.Until(deadline)/2) // a timeout would lose the failure
	}
	ctx, cancel := context.WithTimeout(s.t.Context(), limit)
	defer cancel()
	best := tr
	faults.Shrink(tr.Plan, func(plan faults.Plan) bool {
		for candidate, got := range inParallel(ctx, reseeded(ctx, trial{best.Seed, plan}), s.once) {
			if got.Verdict == fail && got.Cause == o.Cause && strings.Contains(got.Message, want) {
				best, o = candidate, got
				return true
			}
		}
		return false
	})
	note := fmt.Sprintf("shrunk from the %s of seed %d", spell.Count(len(tr.Plan), "fault"), tr.Seed)
	if ctx.Err() != nil {
		note += fmt.Sprintf(", as far as %v allowed (see -kiln.shrink)", limit.Round(time.Millisecond))
	}
	return best, o, note
}

// reseeded yields a trial, and then its plan with the seeds that follow.
func reseeded(ctx context.Context, tr trial) iter.Seq[trial] {
	return func(yield func(trial) bool) {
		for i := range uint64(seedsPerCandidate) {
			if ctx.Err() != nil || !yield(trial{tr.Seed + i, tr.Plan}) {
				return
			}
		}
	}
}
