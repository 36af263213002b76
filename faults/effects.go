package faults

import (
	"fmt"
	"slices"
	"time"

	"github.com/kilnsim/kiln/sim"
)

// undoings end the parts of a fault that have begun. Each reports whether its part had any effect.
type undoings []func() bool

func (u undoings) run() (tookEffect bool) {
	for _, undo := range u {
		tookEffect = undo() || tookEffect
	}
	return tookEffect
}

func (in *injection[N]) begin(f *Fault) (undo undoings) {
	if f.Kind.hasFarSide() {
		return in.impair(f, f.Nodes)
	}
	for _, n := range in.find(f.Nodes) {
		if end := in.strike(f, n); end != nil {
			undo = append(undo, end)
		}
	}
	return undo
}

func certain(end func()) func() bool { return func() bool { end(); return true } }

// strike returns nil if there is nothing for f to do to n.
func (in *injection[N]) strike(f *Fault, n N) (undo func() bool) {
	switch k := f.Kind; {
	case (k == Kill || k == RollingRestart) && n.Kill(), k == PowerLoss && n.PowerOff():
		return certain(in.hold(hold{n.Name(), Kill}, n.Restart))
	case k == Pause && n.Pause():
		return certain(in.hold(hold{n.Name(), Pause}, n.Resume))
	case k == Reset && n.ResetConnections():
		return certain(func() {})
	case k == HalfOpen:
		if timeOut := n.StrandConnections(); timeOut != nil {
			return certain(timeOut)
		}
	}
	if simulated, ok := any(n).(*sim.Node); ok {
		return strikeHardware(f, simulated)
	}
	return nil
}

// strikeHardware is the part of strike that only a simulation can do.
func strikeHardware(f *Fault, n *sim.Node) (undo func() bool) {
	counted := func(stop func() int) func() bool { return func() bool { return stop() > 0 } }
	switch k := f.Kind; {
	case k == ClockJump && n.JumpClock(f.Shift):
		return func() bool { return n.JumpClock(-f.Shift) }
	case k == DiskError:
		return counted(n.FailDisk(f.Files, f.Odds, f.Ops...))
	case k == DiskFull:
		return counted(n.FillDisk())
	case k == DiskStall:
		return counted(n.StallDisk(f.Files, f.Ops...))
	case k.Damages():
		if d, ok := n.DamageFile(harms[k], f.Files, f.Tail); ok {
			f.Rotted = append(f.Rotted, d.File)
			return certain(func() {})
		}
	}
	return nil
}

func (in *injection[N]) impair(f *Fault, names []string) (undo undoings) {
	near, far := in.find(names), in.find(f.From)
	if len(far) == 0 {
		far = slices.DeleteFunc(in.w.Nodes(), func(n N) bool { return slices.Contains(near, n) })
	}
	if len(far) == 0 || len(far) == 1 && slices.Equal(near, far) {
		return nil
	}
	var how sim.Impairment
	switch f.Kind {
	case Loss:
		how.LossOdds = f.Odds
	case Delay:
		how.Delay = f.Delay
	case Bandwidth:
		how.Bandwidth = f.Rate
	default:
		how.Cut = true
	}
	if f.Kind != OneWayPartition || !f.Inbound {
		undo = append(undo, in.w.Impair(near, far, how))
	}
	if f.Kind != OneWayPartition || f.Inbound {
		undo = append(undo, in.w.Impair(far, near, how))
	}
	return undo
}

// roll gives each node an equal share of the time, and has it down for the first half of that.
func (in *injection[N]) roll(f *Fault) (tookEffect bool) {
	half := f.For / time.Duration(2*len(f.Nodes))
	for i, n := range in.find(f.Nodes) {
		if i > 0 && !in.wait(half) {
			break
		}
		if undo := in.strike(f, n); undo != nil {
			in.wait(half)
			tookEffect = undo()
		}
	}
	return tookEffect
}

func (in *injection[N]) clog(f *Fault) (tookEffect bool) {
	rng, step := in.w.Rand(fmt.Sprint("clog/", f.At)), f.For/time.Duration(2*len(f.Nodes)-1)
	var clogged []undoings
	for _, i := range rng.Perm(len(f.Nodes)) {
		if clogged = append(clogged, in.impair(f, f.Nodes[i:i+1])); !in.wait(step) {
			break
		}
	}
	for turn, i := range rng.Perm(len(clogged)) {
		if turn > 0 {
			in.wait(step)
		}
		tookEffect = clogged[i].run() || tookEffect
	}
	return tookEffect
}

func (in *injection[N]) find(names []string) []N {
	found := make([]N, len(names))
	for i, name := range names {
		found[i] = in.w.Node(name)
	}
	return found
}
