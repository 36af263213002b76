package scenarios

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/internal/filepattern"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/yamlfile"
	"github.com/kilnsim/kiln/sim"
)

// roles are the targets that stand for whichever node last had some event.
var roles = map[string]probe.Event{
	"lock-leader": probe.LockLeader, "acting-master": probe.MasterChosen, "root-server": probe.RootOpened,
}

var (
	cuts      = []faults.Kind{faults.Partition, faults.OneWayPartition, faults.PartialPartition}
	twoSided  = append(slices.Clip(cuts), faults.Clog, faults.Loss, faults.Delay, faults.Bandwidth)
	damaging  = slices.DeleteFunc(faults.AllKinds(), func(k faults.Kind) bool { return !k.Damages() })
	momentary = append(slices.Clip(damaging), faults.Reset)
)

// A faultSpec happens once at a time drawn from when, or again and again with
// gaps drawn from it.
type faultSpec struct {
	faults.Template
	when    sim.Range
	repeats bool
}

func (f faultSpec) mayBe(kinds ...faults.Kind) bool {
	return slices.ContainsFunc(f.Kinds, func(k faults.Kind) bool { return slices.Contains(kinds, k) })
}

// hasFarSide reports whether some draw leaves a node on the other side of a partition.
func (f faultSpec) hasFarSide() bool {
	for _, targets := range f.Targets {
		for _, from := range f.From {
			outsider := func(n string) bool { return !slices.Contains(targets, n) }
			if max(f.Count, 1) < len(targets) || slices.ContainsFunc(from, outsider) {
				return true
			}
		}
	}
	return len(f.Targets) == 0 || len(f.Roles) > 0
}

func (s *Scenario) parseFaults(v value) {
	m := v.Map("scripted", "random")
	groups := s.groups()
	m.Optional("scripted", func(v value) { v.Each(maxItems, func(v value) { s.parseFault(v, groups, false) }) })
	m.Optional("random", func(v value) { v.Each(32, func(v value) { s.parseFault(v, groups, true) }) })
}

func (s *Scenario) parseFault(v value, groups map[string][]string, repeats bool) {
	f := faultSpec{repeats: repeats}
	timeKey, earliest, latest := "at", time.Duration(0), s.duration-1
	if repeats {
		timeKey, earliest, latest = "every", 100*time.Millisecond, MaxDuration
	}
	m := v.Map(timeKey, "kind", "target", "count", "moment", "for", "from", "shift", "delay", "rate", "files", "where", "ops", "odds")
	m.Required(timeKey, func(v value) {
		if span(&f.when, earliest, MaxDuration)(v); f.when.Max > latest {
			v.Fail("at must be before the end of the scenario's %v, or the fault never happens", s.duration)
		}
	})
	m.Required("kind", choices(&f.Kinds, faults.AllKinds()))
	f.parseAim(m, groups)
	if slices.ContainsFunc(f.Kinds, func(k faults.Kind) bool { return !slices.Contains(momentary, k) }) {
		m.Required("for", span(&f.For, 0, MaxDuration))
	} else {
		onlyFor(m, "for", false, "a fault that lasts, which a reset or damage to a file does not", func(value) {})
	}
	f.parseOptions(m, groups)
	if m.OK() && f.mayBe(cuts...) && !f.hasFarSide() {
		m.Fail("this partition cuts nothing: every node in from is also a target")
	}
	s.faults = append(s.faults, f)
}

// choices reads a list, of which each item must be among the given ones.
func choices[T ~string](into *[]T, among []T) func(value) {
	return func(v value) { v.Each(maxItems, func(v value) { *into = append(*into, yamlfile.OneOf(v, among)) }) }
}

func eventNames() (names []string) {
	for _, e := range probe.Events {
		names = append(names, string(e))
	}
	return names
}

func (f *faultSpec) parseAim(m yamlfile.Map, groups map[string][]string) {
	m.Optional("moment", choices(&f.Moments, slices.DeleteFunc(eventNames(), func(e string) bool {
		return e == string(probe.MasterFailover) || e == string(probe.LockExit) // which are counted, and not reached by any node
	})))
	var targets []string
	read := choices(&targets, slices.Concat(slices.Sorted(maps.Keys(groups)), slices.Sorted(maps.Keys(roles))))
	if len(f.Moments) == 0 {
		m.Required("target", read)
	} else {
		m.Optional("target", read)
	}
	for _, name := range targets {
		if event, ok := roles[name]; ok {
			f.Roles = append(f.Roles, string(event))
		} else {
			f.Targets = append(f.Targets, groups[name])
		}
	}
	onlyFor(m, "count", len(f.Targets) > 0, "a target that is a group of nodes", func(v value) {
		if v.Text() == "all" {
			f.Count = len(groups["all"])
		} else if v.OK() {
			f.Count = v.Int(1, len(slices.MinFunc(f.Targets, func(a, b []string) int { return len(a) - len(b) })))
		}
	})
}

func (f *faultSpec) parseOptions(m yamlfile.Map, groups map[string][]string) {
	option := func(key string, read func(value), kinds ...faults.Kind) {
		onlyFor(m, key, f.mayBe(kinds...), "a "+strings.ReplaceAll(strings.Trim(fmt.Sprint(kinds), "[]"), " ", " or "), read)
	}
	var from []string
	if option("from", choices(&from, slices.Sorted(maps.Keys(groups))), twoSided...); from == nil {
		from = []string{"all"}
	}
	for _, name := range from {
		f.From = append(f.From, groups[name])
	}
	option("shift", duration(&f.Shift, -faults.MaxShift, faults.MaxShift), faults.ClockJump)
	option("delay", span(&f.Delay, time.Microsecond, time.Hour), faults.Delay)
	option("rate", size(&f.Rate, 1, 1<<30), faults.Bandwidth)
	option("odds", count(&f.Odds, 1, maxCount), faults.DiskError, faults.Loss)
	option("ops", choices(&f.Ops, []sim.DiskOp{sim.Read, sim.List, sim.Write, sim.Sync}), faults.DiskError, faults.DiskStall)
	option("files", func(v value) {
		if f.Files = v.Text(); !filepattern.Valid(f.Files) {
			v.Fail("files must be a pattern for a file's name without its directory, such as \"*.sst\", not %.80q", f.Files)
		}
	}, append([]faults.Kind{faults.DiskError, faults.DiskStall}, damaging...)...)
	option("where", func(v value) { f.Tail = yamlfile.OneOf(v, []string{"anywhere", "tail"}) == "tail" }, damaging...)
}
