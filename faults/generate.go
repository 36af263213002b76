package faults

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/kilnsim/kiln/sim"
)

// drawnShift bounds a clock jump that is left to chance.
const drawnShift = time.Hour

// A Template describes a fault with some choices left to the seed.
type Template struct {
	Kinds   []Kind     // one is drawn
	Targets [][]string // one group of nodes is drawn, and from it Count nodes
	Count   int        // 1 if zero; all of a smaller group
	For     sim.Range

	// From is groups of nodes too. A partition cuts its nodes off from one group,
	// less any that are on their own side.
	From [][]string

	Shift time.Duration // of a clock jump; up to an hour either way if zero

	Files string // of a disk error
	Odds  int    // likewise; 10 if zero
}

func pick[T any](rng *rand.Rand, choices []T) T { return choices[rng.IntN(len(choices))] }

// Draw returns a fault that starts at the given time.
func (t Template) Draw(rng *rand.Rand, at time.Duration) Fault {
	f := Fault{At: at, Kind: pick(rng, t.Kinds), For: t.For.Draw(rng)}
	group := pick(rng, t.Targets)
	chosen := rng.Perm(len(group))[:min(max(t.Count, 1), len(group))]
	slices.Sort(chosen)
	for _, i := range chosen {
		f.Nodes = append(f.Nodes, group[i])
	}
	switch f.Kind {
	case Partition:
		if len(t.From) > 0 {
			f.From = slices.DeleteFunc(slices.Clone(pick(rng, t.From)), func(n string) bool { return slices.Contains(f.Nodes, n) })
		}
	case ClockJump:
		if f.Shift = t.Shift; f.Shift == 0 {
			f.Shift = sim.Range{Min: -drawnShift, Max: drawnShift}.Draw(rng)
		}
	case DiskError:
		f.Files, f.Odds = t.Files, cmp.Or(t.Odds, 10)
	case Reset:
		f.For = 0
	default:
	}
	return f
}

// Repeat draws faults until the given time, with gaps drawn from every, whose
// Max must be positive.
func (t Template) Repeat(rng *rand.Rand, every sim.Range, until time.Duration) Plan {
	var plan Plan
	for at := every.Draw(rng); at < until; at += max(every.Draw(rng), 1) {
		plan = append(plan, t.Draw(rng, at))
	}
	return plan
}
