package scenarios

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/internal/scenarios/workload"
	"github.com/kilnsim/kiln/nodes"
)

const (
	// blackout is how long the whole cluster is without power at the end of a run.
	blackout = time.Second

	warmUpLimit = time.Minute

	faultsEnd   = "the end of the faults"
	lastRestart = "the restart of the whole cluster"
)

// script is what a run does, in either world. If ctx ends, it is cut short with the cause.
func (r *run) script(ctx context.Context, w world) {
	r.w = w
	var members, clients []machine
	for _, m := range r.cluster.Members {
		w.startMember(m, r.dueOf(m))
		members = append(members, w.node(m.Name))
	}
	for _, spec := range r.workloads {
		load := workload.New(spec, w.Now, w.Rand("schema/"+spec.Table))
		load.Rotted, load.Survey, load.Performed = r.onlyCopies, r.survey, r.story.addOp
		load.InWindow = func() map[string]bool { return r.window().rows }
		r.live = append(r.live, load)
	}
	if !r.observe(ctx, workload.Available, "the start", max(r.availableWithin, time.Minute), (*workload.Workload).Create, (*workload.Workload).Probe) {
		return
	}

	r.calm, r.recovered = make(chan struct{}), make(chan error)
	for _, load := range r.live {
		for _, name := range load.ClientNames() {
			w.start(name, r.clientActor(load, name))
			clients = append(clients, w.node(name))
		}
	}
	r.awaitWarmUp(ctx)
	r.began = w.Now()
	close(r.started)
	w.start("watcher", r.watch)
	var operator machine
	if r.operator.drainEvery.Max > 0 {
		w.start("operator", r.drain)
		operator = w.node("operator")
	}
	if r.applied, r.cutShort = w.inject(ctx, r.trial.Faults, r.trial.Duration); r.cutShort != nil {
		return
	} else if operator != nil {
		operator.Kill()
	}
	close(r.calm)
	r.story.mark("faults end")
	served := r.awaitService(ctx, len(clients))
	r.mu.Lock()
	r.covered = maps.Clone(r.events)
	r.mu.Unlock()
	if !served {
		return
	}

	// The power goes while the clients are at work, so writes are caught at every stage.
	if r.real != nil {
		r.story.mark("every member is killed")
	} else {
		r.story.mark("every member loses power")
	}
	for _, n := range members {
		n.PowerOff()
	}
	backoff.Sleep(ctx, blackout)
	for _, n := range clients {
		n.Kill()
	}
	for _, n := range members {
		n.Restart()
	}
	if !r.readBack(ctx) || r.isDamaged() || r.lostMetadata.Load() {
		return // what is deleted cannot be compacted out of a damaged file, nor collected past damaged METADATA
	}
	var dead []string
	for _, load := range r.live {
		dead = append(dead, load.DeadTags()...)
	}
	r.onObserver(ctx, workload.Tidy, "the last scan", r.tidyWithin, func(ctx context.Context, n workload.Node) error {
		if err := r.auditor(n).Tidy(ctx, dead); !workload.ReportsDamage(err, r.onlyCopies()) {
			return err
		}
		r.untidied = true
		return nil
	})
}

// awaitService reports whether the run can go on after the faults. It can if every client is
// served, or if METADATA has reported damage: what is left is then read after the restart.
func (r *run) awaitService(ctx context.Context, clients int) bool {
	if r.lostMetadata.Load() {
		return true
	}
	served := r.observe(ctx, workload.Available, faultsEnd, r.availableWithin, (*workload.Workload).Probe)
	for range clients {
		served = served && r.await(ctx, r.recovered, r.availableWithin)
	}
	if r.lostMetadata.Load() && workload.IsUnserved(r.cutShort) {
		r.cutShort = nil
	}
	return r.cutShort == nil
}

// readBack reads every table after the last restart, and reports whether it could.
func (r *run) readBack(ctx context.Context) bool {
	layout := new(workload.Layout)
	if len(r.onlyCopies()) > 0 && !r.onObserver(ctx, workload.Durable, lastRestart, r.durableWithin, func(ctx context.Context, n workload.Node) (err error) {
		layout, err = r.survey(ctx, n)
		return err
	}) {
		return false
	}
	if !layout.Partial {
		hasBackups := slices.ContainsFunc(r.live, func(load *workload.Workload) bool { return load.Kind == workload.Backups })
		// Restoring takes a dozen rounds of the master, which are no part of the time that the tables took to come back.
		return r.observe(ctx, workload.Durable, lastRestart, r.durableWithin, (*workload.Workload).Probe, (*workload.Workload).ReadBack) &&
			(!hasBackups || r.observe(ctx, workload.Durable, "the last scan", r.durableWithin, (*workload.Workload).ReadBackups))
	}
	r.lostMetadata.Store(true)
	return r.observe(ctx, workload.Durable, lastRestart, r.durableWithin, func(load *workload.Workload, ctx context.Context, n workload.Node) error {
		return load.Salvage(ctx, n, layout)
	})
}

// awaitWarmUp gives up after warmUpLimit, and leaves it to the check of coverage to complain.
func (r *run) awaitWarmUp(ctx context.Context) {
	for limit := r.w.Now() + warmUpLimit; ; time.Sleep(10 * time.Millisecond) {
		i := slices.IndexFunc(r.live, func(load *workload.Workload) bool {
			atWork := slices.ContainsFunc(load.ClientNames()[:load.Clients], func(name string) bool { return !slices.Contains(r.trial.Idle, name) })
			return atWork && load.Writes() < r.warmUp
		})
		if i < 0 || ctx.Err() != nil {
			return
		} else if r.w.Now() >= limit {
			r.cold = workload.Failf(workload.Coverage, "the warm-up was cut short after %v, when table %s had %d of its %d writes",
				warmUpLimit, r.live[i].Table, r.live[i].Writes(), r.warmUp)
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
		var probing sync.WaitGroup
		probing.Go(func() { r.probeWhenCalm(ctx, load, c, name) })
		if slices.Contains(r.trial.Idle, name) {
			<-ctx.Done()
		}
		load.Drive(ctx, c, name, rng)
		probing.Wait()
		return nil
	}
}

// probeWhenCalm reports whether a client is served after the faults, if this life of it sees their end.
func (r *run) probeWhenCalm(life context.Context, load *workload.Workload, c workload.Node, name string) {
	select {
	case <-r.calm:
	case <-life.Done():
		return
	}
	err := attempt(life, workload.Available, faultsEnd+", to "+name, r.availableWithin, func(ctx context.Context) error { return load.Probe(ctx, c) })
	select {
	case r.recovered <- err:
	case <-life.Done():
	}
}
