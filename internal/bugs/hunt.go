package bugs

import (
	"context"
	"strings"
	"time"

	"github.com/kilnsim/kiln/internal/scenarios"
	"github.com/kilnsim/kiln/internal/sweep"
)

// A Hunt is a search for a seed that a bug makes fail.
type Hunt struct {
	Bug            string
	Scenario       *scenarios.Scenario
	Planted, Clean sweep.Twin
	Jobs           int

	// Budget bounds the real time of the runs on Planted, added up.
	Budget time.Duration
}

// A Run is a trial and what came of it.
type Run struct {
	Trial  scenarios.Trial
	Result scenarios.Result
}

// Check returns the name of the check that found a broken promise, or "". That too
// little happened is no such finding, and neither is a doubt.
func (r Run) Check() string {
	check, _, _ := strings.Cut(r.Result.Violation, ":")
	if r.Result.Verdict != scenarios.Fail || check == "coverage" {
		return ""
	}
	return check
}

// An Outcome is how a hunt ended.
type Outcome struct {
	Catch *Run          // nil if the bug got away
	Seed  uint64        // the last that was run
	Spent time.Duration // of the budget

	// Unplanted are the runs that failed a check on the clean twin too.
	Unplanted []Run
}

// Run tries seeds from 1 up, until one fails a check with the bug and passes without.
func (h Hunt) Run(ctx context.Context) (o Outcome) {
	// A run that hangs, or whose worker dies, reports no time of its own.
	limited, cancel := context.WithTimeout(ctx, h.Budget)
	defer cancel()
	for trial, result := range h.Planted.RunAll(limited, h.trials, h.Jobs) {
		o.Seed = trial.Seed
		o.Spent += time.Duration(result.WallSeconds * float64(time.Second))
		if planted := (Run{trial, result}); planted.Check() != "" {
			trial.Bug = ""
			clean := Run{trial, h.Clean.Run(ctx, sweep.Job{Trial: trial}, nil)}
			if clean.Result.Verdict == scenarios.Pass {
				o.Catch = &planted
			} else if clean.Check() != "" {
				o.Unplanted = append(o.Unplanted, clean)
			}
		}
		if o.Catch != nil || o.Spent >= h.Budget {
			break
		}
	}
	return o
}

func (h Hunt) trials(yield func(scenarios.Trial) bool) {
	for seed := uint64(1); ; seed++ {
		trial := h.Scenario.Trial(seed, 0)
		if trial.Bug = h.Bug; !yield(trial) {
			return
		}
	}
}
