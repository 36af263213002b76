// Package simtest tests actors under faults, from a plain "go test".
//
// A [Test] describes a world, the faults to draw for it, and what to do and
// check there. [Sweep] runs it on many seeds, and when one fails shrinks its
// faults, saves a replay file and a report, and prints the command that replays
// it. [Find] expects a failure, [Replay] runs a saved file, and [Try] runs one
// seed and plan of the caller's choosing. The package under test needs this:
//
//	func TestMain(m *testing.M) { sim.Main(m) }
//
// # Processes
//
// Sweep, Find and Replay give each run a process. It is the test binary again,
// which goes through the same test function as far as the call, and there does
// its one run. So the code before the call should be quick and do the same each
// time; variables that Test.Run sets are not seen by the code after it; and a test
// may make only one such call, or else leave the calls to its subtests.
//
// # Options
//
// Each flag of "go test" has an environment variable, such as KILN_SEEDS, for
// runs over packages that do not all know the flags.
//
//	-kiln.seeds=N, A-B  the seeds to sweep
//	-kiln.budget=D      start no seed after this much real time
//	-kiln.shard=I/N     every Nth seed, starting from the Ith
//	-kiln.seed=N        run one seed, and write its report
//	-kiln.replay=FILE   run a replay file, and write its report
//	-kiln.log           show the nodes' logs, of that run or of a failure
//	-kiln.trace         likewise every message, file operation and fault
//	-kiln.shrink=D      real time to spend on shrinking; 30s by default
//	-kiln.out=DIR       where files go; simtest-out by default
package simtest

import (
	"errors"
	"math/rand/v2"

	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/sim"
)

// A Test is a simulation that can be run on any seed. Only Run is required.
type Test struct {
	// Config describes the world. Each run sets its Seed.
	Config sim.Config

	// Plan draws the faults of a run from a stream that depends only on the seed.
	Plan func(*rand.Rand) faults.Plan

	// Run starts the actors, calls [World.Inject], and returns an error if what
	// it saw is wrong. It is the main function of [sim.Run].
	//
	// A plan is shrunk for as long as the first line of the error stays the
	// same, apart from its numbers and quoted strings.
	Run func(*World) error

	// Seeds is how many seeds to try, from 1. It is 100 if zero.
	Seeds int

	// Tolerate says which crashes are no failure. If it is nil, every one is.
	Tolerate func(sim.Crash) bool

	// MustReach names the "sometimes" assertions that a sweep must reach. It
	// keeps a test from passing because nothing of interest happened.
	MustReach []string
}

// ErrUnknown is wrapped by the error of a run that neither passed nor failed:
// the simulation broke, or a checker gave up. Wrap it in the error of a checker
// of your own that gives up. A test that meets such a run does not pass.
var ErrUnknown = errors.New("no verdict")

// A trial is all that tells one run of a Test from another.
type trial struct {
	Seed uint64
	Plan faults.Plan
}

func (test Test) draw(seed uint64) trial {
	if test.Plan == nil {
		return trial{Seed: seed}
	}
	plan := test.Plan(sim.Stream(seed, "plan"))
	plan.Sort()
	return trial{seed, plan}
}

func (test Test) validate() error {
	switch {
	case test.Run == nil:
		return errors.New("simtest: the Test has no Run")
	case test.Seeds < 0:
		return errors.New("simtest: the Test's Seeds is negative")
	case test.Config.Seed != 0:
		return errors.New("simtest: leave Config.Seed zero, and choose a seed with -kiln.seed")
	case !sim.Available():
		return errors.New("simtest: this binary is on the stock Go runtime; add func TestMain(m *testing.M) { sim.Main(m) }")
	}
	return nil
}
