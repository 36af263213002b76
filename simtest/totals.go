package simtest

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/kilnsim/kiln/internal/spell"
)

// totals sums up the runs of a sweep.
type totals struct {
	runs              uint64
	planned, happened int
	seeds, times      map[string]int // that reached each assertion
}

func (s *totals) add(tr trial, o outcome) {
	if s.runs++; s.seeds == nil {
		s.seeds, s.times = map[string]int{}, map[string]int{}
	}
	s.planned += len(tr.Plan)
	s.happened += len(o.Faults)
	for name, times := range o.Reached {
		s.seeds[name] += min(times, 1)
		s.times[name] += times
	}
}

func (s *totals) String() string {
	lines := []string{fmt.Sprintf("%s passed; %d of %s took effect", spell.Count(int(s.runs), "seed"), s.happened, spell.Count(s.planned, "fault"))}
	var never []string
	for _, name := range slices.Sorted(maps.Keys(s.seeds)) {
		if s.seeds[name] == 0 {
			never = append(never, fmt.Sprintf("never reached: %q", name))
		} else {
			lines = append(lines, fmt.Sprintf("reached %s in %s: %q", spell.Count(s.times[name], "time"), spell.Count(s.seeds[name], "seed"), name))
		}
	}
	return strings.Join(append(lines, never...), "\n")
}

// enough reports a sweep whose passes say nothing. One that the options made
// shorter than the test's own is not whole, and may miss what is rare.
func (s *totals) enough(mustReach []string, whole bool) error {
	var errs []error
	for _, name := range mustReach {
		if seeds, declared := s.seeds[name]; !declared {
			errs = append(errs, fmt.Errorf("MustReach names %q, but no assertion has that name", name))
		} else if seeds == 0 && whole {
			errs = append(errs, fmt.Errorf("no seed reached %q, which the test must reach", name))
		}
	}
	if whole && s.planned > 0 && s.happened == 0 {
		errs = append(errs, errors.New("no fault took effect; does Inject last long enough for the plan?"))
	}
	return errors.Join(errs...)
}
