package simtest

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/history"
	"github.com/kilnsim/kiln/sim"
)

// Try runs test once in this process, on the given seed and plan. It returns
// nil, a *[Failure], or an error that wraps [ErrUnknown].
//
// It is for a property-testing library such as rapid, which draws the seed, the
// plan or the workload, and shrinks them. The goroutines of each run stay in
// memory, and package variables carry over from one to the next.
func Try(test Test, seed uint64, plan faults.Plan) error {
	if err := test.validate(); err != nil {
		return fmt.Errorf("%w: %w", ErrUnknown, err)
	}
	tr := trial{seed, plan}
	return test.run(tr).judge(test).err(tr)
}

// A run is what was seen of a trial, in the process that ran it.
type run struct {
	sim.Result
	injection
	broken   error // from sim.Run
	returned bool  // Test.Run did
	verdict  error // and this is what
}

func (test Test) run(tr trial) (r run) {
	config := test.Config
	config.Seed = tr.Seed
	world := &World{plan: tr.Plan}
	var verdict atomic.Pointer[error]
	r.Result, r.broken = sim.Run(config, func(w *sim.World) {
		world.World = w
		err := test.Run(world)
		verdict.Store(&err)
	})
	if err := verdict.Load(); err != nil {
		r.returned, r.verdict = true, *err
	}
	r.injection = world.injection(r.Elapsed)
	return r
}

// judge puts a crash or a breach before Test.Run's own error, which often follows from it.
func (r run) judge(test Test) outcome {
	o := outcome{Fingerprint: r.Fingerprint, Faults: r.faults, Reached: r.Reached}
	crashes := r.Crashes
	if test.Tolerate != nil {
		crashes = slices.DeleteFunc(slices.Clone(crashes), test.Tolerate)
	}
	_, violated := errors.AsType[*history.Violation](r.verdict)
	_, undecided := errors.AsType[*history.Undecided](r.verdict)
	switch {
	case r.broken != nil:
		story := []string{r.broken.Error()}
		for _, c := range crashes {
			story = append(story, "before that, "+c.String())
		}
		for _, b := range r.Breaches {
			story = append(story, "before that, "+b.String())
		}
		return o.unknown(strings.Join(story, "\n"))
	case r.misuse != nil:
		return o.unknown(r.misuse.Error())
	case len(r.Breaches) > 0 && (len(crashes) == 0 || r.Breaches[0].At <= crashes[0].At):
		return o.failed(breachCause(r.Breaches[0]), r.Breaches[0].String()+"\n"+r.Breaches[0].Stack)
	case len(crashes) > 0:
		return o.failed(crashCause(crashes[0]), crashes[0].String()+"\n"+crashes[0].Stack)
	case !r.returned:
		return o.unknown("Test.Run ended without returning, as t.Fatal, t.Skip and runtime.Goexit make it")
	case violated:
		return o.failed(notLinearizable, r.verdict.Error())
	case undecided, errors.Is(r.verdict, ErrUnknown):
		return o.unknown(r.verdict.Error())
	case r.verdict != nil:
		return o.failed("error: "+gist(r.verdict.Error()), r.verdict.Error())
	case !r.complete:
		return o.unknown("the faults were not all injected: Test.Run must call Inject, and wait for it to return")
	}
	o.Verdict = pass
	return o
}

const notLinearizable = "not linearizable"

func breachCause(b sim.Breach) string { return "breach: " + b.Name }

func crashCause(c sim.Crash) string { return "crash: " + gist(c.Cause) }
