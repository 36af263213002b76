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
	Kinds []Kind // one is drawn
	For   sim.Range

	// One group of nodes or one role is drawn. From a group, Count nodes are: by default
	// all for a RollingRestart or a Clog, and otherwise one.
	Targets [][]string
	Roles   []string
	Count   int

	// If there are Moments, one is drawn. The fault lags behind it by nothing, half of the
	// time, and otherwise by up to 30 ms.
	Moments []string

	// From is groups of nodes too. A fault of the network is between its nodes and one
	// group, less any that are on their own side; or if there is none, every other node.
	From [][]string

	Shift time.Duration // of a ClockJump; up to an hour either way if zero
	Delay sim.Range     // 20 ms to 2 s if zero
	Rate  int           // of a Bandwidth; 1 to 64 KiB if zero
	Files string
	Ops   []sim.DiskOp
	Odds  int // of a DiskError or a Loss; 10 if zero
	Tail  bool
}

func pick[T any](rng *rand.Rand, choices []T) T { return choices[rng.IntN(len(choices))] }

// some returns n of the names, in their order.
func some(rng *rand.Rand, names []string, n int) (chosen []string) {
	places := rng.Perm(len(names))[:min(n, len(names))]
	slices.Sort(places)
	for _, i := range places {
		chosen = append(chosen, names[i])
	}
	return chosen
}

// Draw returns a fault that starts at the given time.
func (t Template) Draw(rng *rand.Rand, at time.Duration) Fault {
	f := Fault{At: at, Kind: pick(rng, t.Kinds), For: t.For.Draw(rng)}
	t.aim(rng, &f)
	if f.Kind.hasFarSide() && len(t.From) > 0 {
		f.From = slices.Clone(pick(rng, t.From))
		if beyond := slices.DeleteFunc(slices.Clone(f.From), func(n string) bool { return slices.Contains(f.Nodes, n) }); len(beyond) > 0 && f.Kind != Clog {
			f.From = beyond
		}
	}
	switch f.Kind {
	case OneWayPartition:
		f.Inbound = rng.IntN(2) == 0
	case PartialPartition:
		f.From = some(rng, f.From, 1+rng.IntN(max(len(f.From)-1, 1)))
	case Loss:
		f.Odds = cmp.Or(t.Odds, 10)
	case Delay:
		f.Delay = cmp.Or(t.Delay, sim.Range{Min: 20 * time.Millisecond, Max: 20 * time.Millisecond * time.Duration(1+rng.IntN(100))}).Draw(rng)
	case Bandwidth:
		f.Rate = cmp.Or(t.Rate, 1<<(10+rng.IntN(7)))
	case ClockJump:
		f.Shift = cmp.Or(t.Shift, sim.Range{Min: -drawnShift, Max: drawnShift}.Draw(rng))
	case DiskError:
		f.Files, f.Ops, f.Odds = t.Files, t.Ops, cmp.Or(t.Odds, 10)
	case DiskStall:
		f.Files, f.Ops = t.Files, t.Ops
	default:
	}
	if f.Kind.Damages() {
		f.Files, f.Tail = t.Files, t.Tail
	}
	if !f.Kind.lasts() {
		f.For = 0
	}
	return f
}

func (t Template) aim(rng *rand.Rand, f *Fault) {
	if len(t.Moments) > 0 {
		if f.Moment = pick(rng, t.Moments); rng.IntN(2) == 0 {
			f.Lag = time.Duration(rng.Int64N(int64(30*time.Millisecond) >> rng.IntN(5)))
		}
	}
	if len(t.Targets)+len(t.Roles) == 0 {
		return
	}
	switch i := rng.IntN(len(t.Targets) + len(t.Roles)); {
	case i >= len(t.Targets):
		f.Role = t.Roles[i-len(t.Targets)]
	case f.Kind == RollingRestart || f.Kind == Clog:
		f.Nodes = some(rng, t.Targets[i], cmp.Or(t.Count, len(t.Targets[i])))
	default:
		f.Nodes = some(rng, t.Targets[i], max(t.Count, 1))
	}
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
