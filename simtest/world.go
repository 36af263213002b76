package simtest

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/sim"
)

// A World is a simulated world, and the plan of faults for this run of it.
type World struct {
	*sim.World
	plan faults.Plan

	mu       sync.Mutex
	injected bool
	ended    bool
	start    time.Duration
	happened faults.Plan
	misuse   error
}

// Inject carries out the plan for the given length of virtual time, undoes the
// faults still in force, and returns those that took effect. Call it once, when
// the nodes that the plan names have been started, and let it return before
// Test.Run does.
func (w *World) Inject(length time.Duration) faults.Plan {
	w.mu.Lock()
	again := w.injected
	if w.injected = true; again {
		w.misuse = errors.New("Test.Run called Inject twice")
	} else {
		w.start = w.Now()
	}
	w.mu.Unlock()
	if again {
		return nil
	}
	happened, err := faults.Inject(w.World, w.plan, length)

	w.mu.Lock()
	defer w.mu.Unlock()
	if err != nil {
		w.misuse = cmp.Or(w.misuse, fmt.Errorf("the plan cannot be injected: %w", err))
	}
	w.ended, w.happened = true, happened
	return slices.Clone(happened)
}

// An injection is what became of a plan.
type injection struct {
	start    time.Duration
	complete bool        // or else there was no plan
	faults   faults.Plan // those that took effect, or if it is not complete, that were due
	misuse   error
}

// injection may be called once the run has ended, at the given time.
func (w *World) injection(end time.Duration) injection {
	w.mu.Lock()
	defer w.mu.Unlock()
	in := injection{w.start, w.ended || len(w.plan) == 0, w.happened, w.misuse}
	if w.injected && !w.ended {
		in.faults = slices.DeleteFunc(slices.Clone(w.plan), func(f faults.Fault) bool { return w.start+f.At > end })
	}
	return in
}
