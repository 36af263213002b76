// Package sim runs ordinary Go code deterministically, on simulated machines.
//
// Inside [Run], one seed fixes the order of goroutines, the choices of select,
// the order of maps, math/rand, crypto/rand, and every delay of the network and
// the disks. Time is virtual: it moves only when every goroutine is blocked, and
// then jumps to the next timer.
//
// This needs a patched Go runtime. A test package gets it by calling [Main]
// from its TestMain.
package sim

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/kilnsim/kiln/internal/marks"
	"github.com/kilnsim/kiln/sim/internal/baton"
)

// Config describes a simulated world. The zero value is a valid one.
type Config struct {
	Seed uint64

	NetworkLatency Range // one way; 0.2 to 2 ms if zero
	DiskLatency    Range // of each file operation; 20 to 200 µs if zero
	SyncLatency    Range // of a sync; 0.5 to 5 ms if zero

	Bandwidth Bandwidth // no limits if zero

	// Bucket, if not nil, puts the store in a model of S3 rather than in a shared directory.
	Bucket *Bucket

	// StallOdds makes one file operation in so many take up to 100 times as long,
	// which lets much else overtake it. If zero, none does.
	StallOdds int

	// SwitchOdds stands in for preemption. About one in so many times that a node's
	// goroutine runs, it is put to sleep for up to 4 ms at a lock or a channel, provided
	// that it holds no lock. If zero, goroutines run until they block.
	SwitchOdds int

	// Each node's wall clock starts up to ClockOffset off, either way. Its clocks and timers
	// run at a fixed rate of their own, up to the fraction ClockDrift fast or slow.
	ClockOffset time.Duration
	ClockDrift  float64

	// RestartAfter is how long after a [Crash] a node is restarted, as by a service
	// manager. If zero, it stays down.
	RestartAfter time.Duration

	// Limit ends a run with an error after this much virtual time. It is 24
	// hours if zero.
	Limit time.Duration

	Log   func(Record) // receives the nodes' logs, if not nil; it must not block or use the world
	Trace io.Writer    // receives a line for each event of the trace, if not nil
}

// Result describes a finished run.
type Result struct {
	// Fingerprint is a hash of the trace: every message, file operation and
	// fault, with its virtual time. Equal runs have equal fingerprints.
	Fingerprint uint64
	Events      int           // the trace's length
	Elapsed     time.Duration // virtual time
	Switches    int           // made on account of SwitchOdds
	Lives       []Life        // in order of starting
	Crashes     []Crash

	// Reached counts how often each assertion of package expect was reached, with a zero
	// for each that was declared and never was. Breaches has those that did not hold.
	Reached  map[string]int
	Breaches []Breach

	// BucketFaults counts what befell requests to a [Bucket]: "bucket-error",
	// "bucket-conflict", "bucket-lost-answer" and "bucket-late".
	BucketFaults map[string]int
}

// A Life is a stretch of time in which a node was up.
type Life struct {
	Node     string
	From, To time.Duration
}

// A Crash is a node's death by its own doing: a panic, a call to os.Exit, or an
// error returned from its actor. The rest of the world carries on.
type Crash struct {
	Node  string
	At    time.Duration
	Cause string
	Stack string // empty for a returned error
}

func (c Crash) String() string { return fmt.Sprintf("%s crashed at %v: %s", c.Node, c.At, c.Cause) }

// stuckAfter is how long one goroutine may run without blocking, in real time.
var stuckAfter = time.Minute

// The runtime has one scheduler, so runs take turns.
var scheduler struct {
	sync.Mutex
	stuck error // set for good once a goroutine has kept the baton
}

// Run calls main in a new world and returns when main does. Goroutines still
// alive then never run again, and their memory is not reclaimed: spread a long
// sweep over processes.
//
// An error means that the run says nothing about the code under test, beyond
// what the error itself does: main panicked, everything blocked, or the code
// reached outside the simulation. Simulated code must not share locks or
// channels with goroutines outside it, such as those of parallel tests.
func Run(c Config, main func(*World)) (Result, error) {
	switch {
	case !baton.Patched:
		return Result{}, errors.New("sim: this binary is on the stock Go runtime; call sim.Main from TestMain")
	case baton.Inside():
		return Result{}, errors.New("sim: Run called inside a simulation")
	}
	w, err := newWorld(c)
	if err != nil {
		return Result{}, err
	}
	scheduler.Lock()
	defer scheduler.Unlock()
	if scheduler.stuck != nil {
		return Result{}, scheduler.stuck
	}

	defer marks.Listen(w.hear)()
	outcome, err := watch(func() baton.Outcome { return baton.Run(c.Seed, func() { w.run(main) }, w.hooks()) })
	if err != nil {
		scheduler.stuck = err
		return Result{}, err
	}

	w.mu.Lock()
	defer w.mu.Unlock()
	for _, n := range w.nodes {
		if n.proc != nil {
			w.lives[n.proc.life].To = baton.Elapsed()
		}
	}
	result := Result{
		Fingerprint: w.trace.sum, Events: w.trace.events, Elapsed: baton.Elapsed(), Switches: baton.Switches(), Lives: w.lives, Crashes: w.crashes,
		Reached: w.assertions.reached, Breaches: w.assertions.breaches, BucketFaults: w.objects.faults,
	}
	return result, cmp.Or(w.broken, explain(outcome))
}

func explain(o baton.Outcome) error {
	switch o {
	case baton.Stopped:
		return nil
	case baton.Deadlock:
		return errors.New("sim: deadlock: every goroutine is blocked and no timer is set")
	case baton.Livelock:
		return errors.New("sim: livelock: goroutines keep waking each other and time cannot pass")
	default:
		return errors.New("sim: leak: a goroutine outside the simulation woke one inside it")
	}
}

// watch waits for run to end, or for one goroutine to stop all the others.
func watch(run func() baton.Outcome) (baton.Outcome, error) {
	// Counting ticks keeps a suspended process from looking stuck when it resumes.
	const patience = 20
	tick := time.NewTicker(stuckAfter / patience)
	defer tick.Stop()

	// From here on, take no lock that simulated code may want. Even the process's
	// first ticker takes one, which is why it was made above.
	done := make(chan baton.Outcome, 1)
	go func() { done <- run() }()
	for last, idle := baton.HandOffs(), 0; idle < patience; idle++ {
		select {
		case outcome := <-done:
			return outcome, nil
		case <-tick.C:
		}
		if now := baton.HandOffs(); now != last {
			last, idle = now, 0
		}
	}
	stacks := make([]byte, 8<<20)
	stacks = stacks[:runtime.Stack(stacks, true)]
	return 0, fmt.Errorf("sim: a goroutine has run for %v of real time without blocking; all goroutines:\n%s", stuckAfter, stacks)
}

func (w *World) run(main func(*World)) {
	// Stopping in a deferred call covers runtime.Goexit, which t.Fatal uses. A
	// panic reaches its hook before the goroutine blocks, so it is still seen.
	defer baton.Stop()
	w.outside = baton.Current()
	time.AfterFunc(w.config.Limit, func() {
		w.abort(fmt.Errorf("sim: still running after the limit of %v; something waits forever, or on a goroutine outside the run", w.config.Limit))
	})
	main(w)
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, name := range slices.Sorted(maps.Keys(w.nodes)) {
		if p := w.nodes[name].proc; p != nil {
			p.reportUnfinishedPanic()
		}
	}
}

// abort ends the run with an error, once the caller blocks.
func (w *World) abort(err error) {
	w.broken = cmp.Or(w.broken, err)
	baton.Stop()
}

func (w *World) hooks() baton.Hooks {
	die := func(cause string) {
		stack := callerStack()
		w.mu.Lock()
		defer w.mu.Unlock()
		if p := w.procs[baton.Current()]; p != nil {
			p.crash(cause, stack)
		} else {
			w.abort(fmt.Errorf("sim: outside any node: %s\n%s", cause, stack))
		}
	}
	return baton.Hooks{
		Panic: func(value any) { die(fmt.Sprintf("panic: %v", value)) },
		Exit:  func(code int) { die(fmt.Sprintf("os.Exit(%d)", code)) },
		Leak: func(what string) {
			w.abort(fmt.Errorf("sim: leak: at %s, simulated code %s\n%s", callerLine(), what, callerStack()))
		},
	}
}
