package raft_test

import (
	"cmp"
	"context"
	"time"

	"github.com/kilnsim/kiln/examples/raft/kv"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
	"github.com/kilnsim/kiln/simtest"
)

// example is the test of package kv. verdict says what to make of a run's finding.
func example(ways kv.WaysRound, verdict func(*finding) error) simtest.Test {
	return simtest.Test{
		Config: settings,
		Plan:   plan,
		Run: func(w *simtest.World) error {
			if f := runKV(w, ways); f != nil {
				return verdict(f)
			}
			return nil
		},
		Tolerate: func(c sim.Crash) bool { return byDiskError(c) || c.Cause == kv.ErrRestart.Error() },
	}
}

// runKV is one run of the example: replicas, writers and an operator under faults,
// and then the checks.
func runKV(world *simtest.World, ways kv.WaysRound) *finding {
	w := world.World
	l := newLedger(w)
	for _, name := range replicas {
		r := l.replicas[name]
		config := kv.Config{Replicas: replicas, SnapshotEntries: snapshotEntries, WaysRound: ways, Observer: r}
		w.Start(name, announcing(r.labelled(kv.Replica(config))))
	}
	startWriters(w, func(env nodes.Env) put {
		c := kv.NewClient(env.Net, replicas)
		return func(ctx context.Context, key, value string) { _, _ = c.Put(ctx, kv.Put{Key: key, Value: value}) }
	})
	w.Start("operator", operator(w))
	world.Inject(length)
	time.Sleep(settle)

	if f := l.checkSafety(); f != nil {
		return f
	}
	stuck := on(w, "prober", l.checkProgress)
	return cmp.Or(l.checkSafety(), stuck)
}

// operator moves the leadership about, as one does to balance load or drain a machine.
func operator(w *sim.World) nodes.Actor {
	return func(ctx context.Context, env nodes.Env) error {
		c, rng := kv.NewClient(env.Net, replicas), w.Rand("operator")
		idle := sim.Range{Max: operatorIdle(rng)}
		for time.Sleep(idle.Draw(rng)); w.Now() < length; time.Sleep(idle.Draw(rng)) {
			ctx, cancel := context.WithTimeout(ctx, settle)
			_ = c.Transfer(ctx, pick(rng, replicas...)) // faults may well defeat it
			cancel()
		}
		return nil
	}
}
