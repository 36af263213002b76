package faults

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/kilnsim/kiln/sim"
)

// Inject carries out the plan for the given length of virtual time, then undoes
// the faults that are still in force. It returns those that took effect, in order:
// killing a node that is already down does not, nor a disk error that fails nothing.
func Inject(w *sim.World, plan Plan, length time.Duration) (Plan, error) {
	if err := plan.Validate(func(name string) bool { return w.Node(name) != nil }); err != nil {
		return nil, err
	}
	plan = slices.Clone(plan)
	plan.Sort()
	start := w.Now()
	ctx, cancel := context.WithTimeout(context.Background(), length)
	defer cancel()
	var inForce sync.WaitGroup
	tookEffect := make([]bool, len(plan))
	held := &holds{count: map[hold]int{}}
	for i, f := range plan {
		if f.At >= length {
			break
		}
		time.Sleep(start + f.At - w.Now())
		undo := f.begin(w, held)
		if len(undo) == 0 {
			continue
		}
		inForce.Go(func() {
			select {
			case <-time.After(f.For):
			case <-ctx.Done():
			}
			for _, u := range undo {
				tookEffect[i] = u() || tookEffect[i]
			}
		})
	}
	<-ctx.Done()
	inForce.Wait()
	var applied Plan
	for i, f := range plan {
		if tookEffect[i] {
			applied = append(applied, f)
		}
	}
	return applied, nil
}

// begin returns a function to undo each part of f that it could start, which
// reports whether that part had any effect.
func (f Fault) begin(w *sim.World, held *holds) (undo []func() bool) {
	started := func(end func()) { undo = append(undo, func() bool { end(); return true }) }
	if f.Kind == Partition {
		if len(f.From) > 0 {
			started(w.Partition(find(w, f.Nodes), find(w, f.From)))
		}
		return undo
	}
	for _, n := range find(w, f.Nodes) {
		switch {
		case f.Kind == Kill && n.Kill(), f.Kind == PowerLoss && n.PowerOff():
			started(held.add(hold{n, Kill}, n.Restart))
		case f.Kind == Pause && n.Pause():
			started(held.add(hold{n, Pause}, n.Resume))
		case f.Kind == ClockJump && n.JumpClock(f.Shift):
			started(func() { n.JumpClock(-f.Shift) })
		case f.Kind == Reset && n.ResetConnections():
			started(func() {})
		case f.Kind == DiskError:
			stop := n.FailDisk(f.Files, f.Odds)
			undo = append(undo, func() bool { return stop() > 0 })
		}
	}
	return undo
}

// holds keeps the end of one fault from cutting short another on the same node.
type holds struct {
	mu    sync.Mutex
	count map[hold]int
}

type hold struct {
	node *sim.Node
	kind Kind
}

// add returns a function that lets go, and calls release if it is the last to.
func (h *holds) add(key hold, release func() bool) func() {
	change := func(by int) int {
		h.mu.Lock()
		defer h.mu.Unlock()
		h.count[key] += by
		return h.count[key]
	}
	change(1)
	return func() {
		if change(-1) == 0 {
			release()
		}
	}
}

func find(w *sim.World, names []string) []*sim.Node {
	found := make([]*sim.Node, len(names))
	for i, name := range names {
		found[i] = w.Node(name)
	}
	return found
}
