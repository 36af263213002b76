package scenarios

import (
	"context"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/report"
	"github.com/kilnsim/kiln/internal/scenarios/audit"
	"github.com/kilnsim/kiln/internal/scenarios/workload"
	"github.com/kilnsim/kiln/sim"
)

// Output says where a run's narrative goes. It has no effect on the run.
type Output struct {
	Log   func(sim.Record) // the nodes' logs, if not nil
	Trace io.Writer        // every message, file operation and fault, if not nil

	// Report receives a self-contained HTML page about the run, if not nil. It gives
	// Replay as the command that repeats the run.
	Report io.Writer
	Replay string
}

// Probes are heard process-wide, so runs take turns.
var running sync.Mutex

// Run runs the trial in this process, which needs the deterministic runtime: see
// [sim.Main].
func (t Trial) Run(out Output) Result {
	running.Lock()
	defer running.Unlock()
	started := time.Now()
	r := newRun(t)
	if r.broken == nil {
		config := r.world
		config.Seed, config.Log, config.Trace = t.Seed, out.Log, out.Trace
		var referee probe.Referee = r.owners
		if out.Report != nil {
			r.story = newStory(r, out.Log)
			config.Log, referee = r.story.addLog, r.story
		}
		stop, dismiss := probe.Listen(r.count), probe.Appoint(referee)
		stopObserving := probe.ObserveReplicas(r.replicas)
		r.sim, r.broken = sim.Run(config, func(w *sim.World) {
			if r.story != nil {
				r.story.caller = func() string { return w.Caller().Name() }
			}
			if slices.ContainsFunc(t.Faults, func(f faults.Fault) bool { return f.Kind.Damages() }) {
				r.syncs, r.damages = &syncLog{now: w.Now}, w.Damages
			}
			r.script(context.Background(), simulated{w, r})
		})
		stop()
		dismiss()
		stopObserving()
	}
	return r.conclude(started, out)
}

// conclude judges a run that is over, and writes its report if one is wanted.
func (r *run) conclude(started time.Time, out Output) Result {
	result, finding := r.judge()
	result.WallSeconds = time.Since(started).Seconds()
	if out.Report != nil {
		if err := report.Write(out.Report, r.tell(result, finding, out.Replay)); err != nil {
			result.LoseReport(err)
		}
	}
	return result
}

// A run is a trial in progress, and then the evidence that it left.
type run struct {
	*Scenario
	trial Trial
	w     world
	real  *Real // nil in a simulation

	live      []*workload.Workload
	owners    *audit.Owners
	replicas  *audit.Replicas
	story     *story        // nil unless a report is wanted
	started   chan struct{} // closed when began is set
	began     time.Duration // when the workloads and faults did
	calm      chan struct{} // closed when the faults have ended
	recovered chan error    // then each client reports whether it, with all it has cached, is served
	applied   faults.Plan
	covered   map[probe.Event]int // events before the final restart
	cold      error               // the warm-up, if it did not finish
	cutShort  error               // the step of the script that failed
	sim       sim.Result          // of a real run too, as far as it applies
	broken    error               // of the harness
	observers int

	syncs   *syncLog // nil unless a fault may destroy data
	damages func() []sim.Damage

	lostMetadata atomic.Bool // it has reported that a fault damaged it
	forgotItself bool        // a finding was put down to the loss, within the window, of the cluster's own records
	untidied     bool        // the check of the store was cut short by a report of damage

	mu      sync.Mutex
	events  map[probe.Event]int
	rotted  map[time.Duration][]string // the damaged files, at each moment when a member gave up
	watched error                      // the failure that the watcher found
}

func newRun(t Trial) *run {
	r := &run{trial: t, events: map[probe.Event]int{}, rotted: map[time.Duration][]string{}, started: make(chan struct{})}
	r.Scenario, r.broken = t.scenario()
	r.owners = audit.NewOwners(func() time.Duration { return r.w.Now() })
	r.replicas = audit.NewReplicas(func() time.Duration { return r.w.Now() })
	return r
}

func (r *run) count(e probe.Event) { r.countAt("", e) }

func (r *run) countAt(node string, e probe.Event) {
	r.story.addEvent(node, e)
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.events[e]++; e == probe.MasterChosen && r.events[e] > 1 {
		r.events[probe.MasterFailover]++
	}
}
