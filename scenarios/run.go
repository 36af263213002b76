package scenarios

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/report"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/scenarios/internal/audit"
	"github.com/kilnsim/kiln/scenarios/internal/workload"
	"github.com/kilnsim/kiln/sim"
)

const (
	// blackout is how long the whole cluster is without power at the end of a run.
	blackout = time.Second

	faultsEnd = "the end of the faults"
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
	r := &run{trial: t, events: map[probe.Event]int{}, rotted: map[time.Duration][]string{}}
	r.Scenario, r.broken = t.scenario()
	if r.broken == nil {
		config := r.world
		config.Seed, config.Log, config.Trace = t.Seed, out.Log, out.Trace
		r.owners = audit.NewOwners(func() time.Duration { return r.w.Now() })
		var referee probe.Referee = r.owners
		if out.Report != nil {
			r.story = newStory(r, out.Log)
			config.Log, referee = r.story.addLog, r.story
		}
		stop, dismiss := probe.Listen(r.count), probe.Appoint(referee)
		r.sim, r.broken = sim.Run(config, r.script)
		stop()
		dismiss()
	}
	result, finding := r.judge()
	result.WallSeconds = time.Since(started).Seconds()
	if out.Report != nil {
		if err := report.Write(out.Report, r.tell(result, finding, out.Replay)); err != nil && result.Verdict == Pass {
			result.Verdict, result.Violation = Unknown, "writing the report: "+err.Error()
		}
	}
	return result
}

// A run is a trial in progress, and then the evidence that it left.
type run struct {
	*Scenario
	trial Trial
	w     *sim.World

	live      []*workload.Workload
	owners    *audit.Owners
	story     *story        // nil unless a report is wanted
	started   chan struct{} // closed when began is set
	began     time.Duration // when the workloads and faults did
	calm      chan struct{} // closed when the faults have ended
	recovered chan error    // then each client reports whether it, with all it has cached, is served
	applied   faults.Plan
	covered   map[probe.Event]int // events before the final restart
	cutShort  error               // the step of the script that failed
	sim       sim.Result
	broken    error // of the harness
	observers int

	lostMetadata atomic.Bool // the watcher was told that a fault has damaged it

	mu      sync.Mutex
	events  map[probe.Event]int
	rotted  map[time.Duration][]string // the damaged files, at each moment when a member gave up
	watched error                      // the failure that the watcher found
}

func (r *run) count(e probe.Event) {
	r.story.addEvent(e)
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.events[e]++; e == probe.MasterChosen && r.events[e] > 1 {
		r.events[probe.MasterFailover]++
	}
}

func (r *run) script(w *sim.World) {
	r.w, r.started = w, make(chan struct{})
	var members, clients []*sim.Node
	for _, m := range r.cluster.Members {
		members = append(members, w.Start(m.Name, r.notingRot(r.actorOf(m))))
	}
	for _, spec := range r.workloads {
		load := workload.New(spec, w.Now, w.Rand("schema/"+spec.Table))
		load.Rotted, load.Performed = w.Rotted, r.story.addOp
		r.live = append(r.live, load)
	}
	if !r.observe(workload.Available, "the start", max(r.availableWithin, time.Minute), (*workload.Workload).Create, (*workload.Workload).Probe) {
		return
	}

	r.calm, r.recovered = make(chan struct{}), make(chan error)
	for _, load := range r.live {
		for _, name := range load.ClientNames() {
			clients = append(clients, w.Start(name, r.clientActor(load, name)))
		}
	}
	r.awaitWarmUp()
	r.began = w.Now()
	close(r.started)
	w.Start("watcher", r.watch)
	var operator *sim.Node
	if r.operator.drainEvery.Max > 0 {
		operator = w.Start("operator", r.drain)
	}
	if r.applied, r.cutShort = faults.Inject(w, r.trial.Faults, r.trial.Duration); r.cutShort != nil {
		return
	} else if operator != nil {
		operator.Kill()
	}
	close(r.calm)
	r.story.mark("faults end")
	served := r.observe(workload.Available, faultsEnd, r.availableWithin, (*workload.Workload).Probe)
	for range clients {
		served = served && r.await(r.recovered, r.availableWithin)
	}
	r.mu.Lock()
	r.covered = maps.Clone(r.events)
	r.mu.Unlock()
	if !served {
		return
	}

	// The power goes while the clients are at work, so writes are caught at every stage.
	r.story.mark("every member loses power")
	for _, n := range members {
		n.PowerOff()
	}
	time.Sleep(blackout)
	for _, n := range clients {
		n.Kill()
	}
	for _, n := range members {
		n.Restart()
	}
	if !r.observe(workload.Durable, "the restart of the whole cluster", r.durableWithin, (*workload.Workload).Probe, (*workload.Workload).ReadBack) {
		return
	}
	if r.isDamaged() {
		return // what is deleted cannot be compacted out of a damaged file, nor collected past damaged METADATA
	}
	var dead []string
	for _, load := range r.live {
		dead = append(dead, load.DeadTags()...)
	}
	r.onObserver(workload.Tidy, "the last scan", r.tidyWithin, func(ctx context.Context, n workload.Node) error {
		if err := r.auditor(n).Tidy(ctx, dead); !workload.ReportsDamage(err, w.Rotted()) {
			return err
		}
		return nil
	})
}

// awaitWarmUp leaves it to the check of coverage to complain of a table that takes no write.
func (r *run) awaitWarmUp() {
	for limit := r.w.Now() + time.Minute; r.w.Now() < limit; time.Sleep(10 * time.Millisecond) {
		if !slices.ContainsFunc(r.live, func(load *workload.Workload) bool {
			atWork := slices.ContainsFunc(load.ClientNames()[:load.Clients], func(name string) bool { return !slices.Contains(r.trial.Idle, name) })
			return atWork && load.Writes() < r.warmUp
		}) {
			return
		}
	}
}

func (r *run) clientActor(load *workload.Workload, name string) nodes.Actor {
	lives := 0
	return func(ctx context.Context, env nodes.Env) error {
		r.mu.Lock()
		lives++
		rng := r.w.Rand(fmt.Sprint("client/", name, "/", lives))
		r.mu.Unlock()
		c := r.node(env)
		go func() {
			<-r.calm
			r.recovered <- attempt(ctx, workload.Available, faultsEnd+", to "+name, r.availableWithin, func(ctx context.Context) error {
				return load.Probe(ctx, c)
			})
		}()
		if slices.Contains(r.trial.Idle, name) {
			select {}
		}
		load.Drive(ctx, c, name, rng)
		return nil
	}
}

// observe takes each step for each workload, on one observer.
func (r *run) observe(check, since string, within time.Duration,
	steps ...func(*workload.Workload, context.Context, workload.Node) error,
) bool {
	return r.onObserver(check, since, within, func(ctx context.Context, n workload.Node) error {
		for _, step := range steps {
			for _, load := range r.live {
				if err := step(load, ctx, n); err != nil {
					return err
				}
			}
		}
		return nil
	})
}

// onObserver calls f on a new node that no fault touches, and whose client has nothing
// cached. It reports whether f succeeded in time.
func (r *run) onObserver(check, since string, within time.Duration, f func(context.Context, workload.Node) error) bool {
	r.observers++
	done := make(chan error, 1)
	r.w.Start(fmt.Sprint("observer-", r.observers), func(ctx context.Context, env nodes.Env) error {
		done <- attempt(ctx, check, since, within, func(ctx context.Context) error { return f(ctx, r.node(env)) })
		return nil
	})
	return r.await(done, within)
}

// attempt gives f a time limit, and turns its error into a failure of the check.
func attempt(ctx context.Context, check, since string, within time.Duration, f func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, within)
	defer cancel()
	switch err := f(ctx); {
	case err == nil || workload.IsFailure(err):
		return err
	case errors.Is(err, client.ErrCorrupt):
		return workload.Failf(workload.Durable, "data was found lost after %s: %v", since, err)
	default:
		return workload.Unserved(check, within, since, err)
	}
}

// await reports whether an attempt succeeded, and otherwise cuts the run short.
func (r *run) await(done <-chan error, within time.Duration) bool {
	select {
	case r.cutShort = <-done:
	case <-time.After(within + time.Minute):
		r.cutShort = workload.Failf(workload.Available, "a client crashed or ignored its deadline")
	}
	return r.cutShort == nil
}
