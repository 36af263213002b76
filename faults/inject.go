package faults

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/sim"
)

// Inject carries out the plan for the given length of virtual time, then undoes the faults
// that are still in force.
//
// It returns the faults as they happened, in order: with the nodes that were struck, and the
// times at which each began and ended. Those that had no effect are left out, such as the kill
// of a node that is down, a disk error that failed nothing, or a fault whose moment never came.
func Inject(w *sim.World, plan Plan, length time.Duration) (Plan, error) {
	return InjectInto(context.Background(), w, plan, length)
}

// InjectInto is [Inject] for any world that has the methods of a [sim.World] by which faults
// are aimed and strike processes and the network. Faults of clocks and disks take effect only
// in a simulation. The plan is cut short if ctx ends.
func InjectInto[N node](ctx context.Context, w world[N], plan Plan, length time.Duration) (Plan, error) {
	var none N
	if err := plan.Validate(func(name string) bool { return w.Node(name) != none }); err != nil {
		return nil, err
	}
	plan = slices.Clone(plan)
	plan.Sort()
	ctx, cancel := context.WithTimeout(ctx, length)
	defer cancel()
	in := &injection[N]{w: w, ctx: ctx, start: w.Now(), held: map[hold]int{}}
	var inForce sync.WaitGroup
	tookEffect := make([]bool, len(plan))
	for i := range plan {
		if plan[i].At >= length || !in.wait(in.start+plan[i].At-w.Now()) {
			break
		}
		inForce.Go(func() { tookEffect[i] = in.carryOut(&plan[i]) })
	}
	<-ctx.Done()
	inForce.Wait()
	var applied Plan
	for i, f := range plan {
		if tookEffect[i] {
			applied = append(applied, f)
		}
	}
	applied.Sort()
	return applied, nil
}

// An injection is a plan being carried out, until ctx ends.
type injection[N node] struct {
	w     world[N]
	ctx   context.Context
	start time.Duration

	mu   sync.Mutex
	held map[hold]int
}

// wait reports whether the plan is still running after d.
func (in *injection[N]) wait(d time.Duration) bool { return backoff.Sleep(in.ctx, d) }

// carryOut rewrites f as it happens.
func (in *injection[N]) carryOut(f *Fault) (tookEffect bool) {
	if !in.aim(f) {
		return false
	}
	f.At = in.w.Now() - in.start
	defer func() {
		if f.For = in.w.Now() - in.start - f.At; f.For == 0 && (f.Kind.hasFarSide() || f.Kind == Pause || f.Kind == ClockJump) {
			tookEffect = false
		}
	}()
	switch f.Kind {
	case RollingRestart:
		return in.roll(f)
	case Clog:
		return in.clog(f)
	default:
		undo := in.begin(f)
		if len(undo) > 0 && f.Kind.lasts() {
			in.wait(f.For)
		}
		return undo.run()
	}
}

// aim waits for f's moment, and reports whether it then has nodes to strike.
func (in *injection[N]) aim(f *Fault) bool {
	var found, none N
	if f.Moment != "" {
		if found = in.w.NextToReach(in.ctx, f.Moment); found == none || !in.wait(f.Lag) {
			return false
		}
	}
	if f.Role != "" {
		found, f.Nodes = in.w.LastToReach(f.Role), nil
	}
	if len(f.Nodes) == 0 && found != none {
		f.Nodes = []string{found.Name()}
	}
	return len(f.Nodes) > 0
}

// A hold keeps the end of one fault from cutting short another on the same node.
type hold struct {
	node string
	kind Kind
}

// hold returns a function that lets go, and calls release if it is the last to.
func (in *injection[N]) hold(key hold, release func() bool) func() {
	change := func(by int) int {
		in.mu.Lock()
		defer in.mu.Unlock()
		in.held[key] += by
		return in.held[key]
	}
	change(1)
	return func() {
		if change(-1) == 0 {
			release()
		}
	}
}
