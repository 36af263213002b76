package main

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/kilnsim/kiln/internal/marks"
	"github.com/kilnsim/kiln/internal/scenarios"
)

const (
	seedsShown = 5 // of one cause
	rareShown  = 5
)

// A summary is what a sweep has found as a whole.
type summary struct {
	passes  map[string]passes // by scenario
	causes  []*cause          // in order of discovery
	reached map[string]int    // how many runs reached each assertion
}

// passes counts a scenario's passes, those among them that were excused, and those among
// them in turn that lost data within the window where no report is promised.
type passes struct{ all, excused, inWindow int }

// A cause is the runs that did not pass for one reason.
type cause struct {
	first scenarios.Result
	runs  int
	seeds []string
}

func newSummary() summary {
	s := summary{passes: map[string]passes{}, reached: map[string]int{}}
	for name := range marks.Declared() {
		s.reached[name] = 0
	}
	return s
}

func (s *summary) add(r scenarios.Result) {
	for name := range r.Events {
		s.reached[name]++
	}
	if r.Verdict == scenarios.Pass {
		p := s.passes[r.Scenario]
		p.all++
		if r.Excused != "" {
			p.excused++
		}
		if r.InWindow {
			p.inWindow++
		}
		s.passes[r.Scenario] = p
		return
	}
	i := slices.IndexFunc(s.causes, func(c *cause) bool { return c.first.Cause == r.Cause })
	if i < 0 {
		i, s.causes = len(s.causes), append(s.causes, &cause{first: r})
	}
	c := s.causes[i]
	if c.runs++; c.runs <= seedsShown {
		c.seeds = append(c.seeds, fmt.Sprint(r.Scenario, " ", r.Seed))
	} else if c.runs == seedsShown+1 {
		c.seeds = append(c.seeds, "…")
	}
}

// allExcused returns an error for a scenario that was swept, and never checked in full.
func (s *summary) allExcused() error {
	for _, name := range slices.Sorted(maps.Keys(s.passes)) {
		if p := s.passes[name]; p.all > 1 && p.excused == p.all {
			return fmt.Errorf("all %d passes of %s were excused, so the sweep is no pass; try more seeds, or less damage", p.all, printable(name))
		}
	}
	return nil
}

func (s *summary) print(out io.Writer) {
	line := func(format string, args ...any) { fmt.Fprintln(out, printable(fmt.Sprintf(format, args...))) }
	for _, c := range slices.SortedStableFunc(slices.Values(s.causes), func(a, b *cause) int { return b.runs - a.runs }) {
		line("%d × %s", c.runs, c.first.Cause)
		line("    %s", strings.Join(c.seeds, ", "))
		if c.first.Replay != "" {
			line("    %s", command("shrink", c.first.Replay))
		}
	}
	for _, name := range slices.Sorted(maps.Keys(s.passes)) {
		if p := s.passes[name]; p.excused > 0 {
			line("%s: %d of %d passes were excused, as a fault destroyed data: in %d that was reported, and in %d it fell in a log's last second and was not",
				name, p.excused, p.all, p.excused-p.inWindow, p.inWindow)
		}
	}
	var never, rare []string
	for _, name := range slices.SortedFunc(maps.Keys(s.reached), func(a, b string) int { return cmp.Or(s.reached[a]-s.reached[b], cmp.Compare(a, b)) }) {
		if runs := s.reached[name]; runs == 0 {
			never = append(never, name)
		} else if len(rare) < rareShown {
			rare = append(rare, fmt.Sprintf("%s %d", name, runs))
		}
	}
	line("assertions: %d of %d reached; in the fewest runs: %s", len(s.reached)-len(never), len(s.reached), cmp.Or(strings.Join(rare, ", "), "none"))
	if len(never) > 0 {
		line("never reached: %s", strings.Join(never, ", "))
	}
}
