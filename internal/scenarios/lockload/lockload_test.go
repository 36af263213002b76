package lockload_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/scenarios/history"
	"github.com/kilnsim/kiln/internal/scenarios/lockload"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/mail"
	"github.com/kilnsim/kiln/sim"
)

func TestMain(m *testing.M) { testkit.Main(m) }

var (
	firstSeed = flag.Uint64("first-seed", 0, "of TestUnderFaults")
	seeds     = flag.Uint64("seeds", 6, "how many TestUnderFaults runs")
)

func TestUnderFaults(t *testing.T) {
	var mu sync.Mutex
	events := map[probe.Event]int{}
	defer probe.Listen(func(e probe.Event) {
		mu.Lock()
		defer mu.Unlock()
		events[e]++
	})()
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			var load *lockload.Load
			testkit.Simulate(t, seed, func(w *sim.World) {
				load = lockload.New(w.Now, history.Limits{Steps: 5_000_000, Memory: 256 << 20})
				run(t, w, load, 3+2*int(seed%2))
			})
			testkit.Must(t, load.Check())
			if load.Writes() < 10 {
				t.Errorf("only %d writes", load.Writes())
			}
		})
	}
	t.Log(events)
	for _, e := range []probe.Event{probe.LockCacheHit, probe.LockRecall, probe.LockReplaced, probe.LockRestore} {
		if events[e] == 0 {
			t.Errorf("no run reached %s", e)
		}
	}
}

func peer(name string) lock.Peer {
	return lock.Peer{Name: name, Address: name + ":1", RaftAddress: name + ":2"}
}

func run(t *testing.T, w *sim.World, load *lockload.Load, founders int) {
	const length = 30 * time.Second
	rng := w.Rand("faults")
	config := lock.Config{SnapshotEntries: 16}
	var replicas, addresses, clients []string
	for i := range founders {
		p := peer(fmt.Sprint("lock-", i))
		config.Peers, replicas, addresses = append(config.Peers, p), append(replicas, p.Name), append(addresses, p.Address)
	}
	for _, name := range replicas {
		w.Start(name, lock.Replica(config))
	}
	old := rng.IntN(founders)
	joining := lock.Config{Peers: append(slices.Clone(config.Peers), peer("lock-new")), Replaces: replicas[old], SnapshotEntries: 16}
	joinAt := sim.Range{Min: 5 * time.Second, Max: 20 * time.Second}.Draw(rng)
	w.Start("lock-new", func(ctx context.Context, env nodes.Env) error {
		time.Sleep(joinAt - w.Now())
		return lock.Replica(joining)(ctx, env)
	})
	replicas = append(replicas, "lock-new")
	for i := range 4 {
		clients = append(clients, fmt.Sprint("client-", i))
		w.Start(clients[i], drive(w, load, addresses))
	}

	// A replica exits on these, and nothing here would start it again. The swarm scenario does.
	kinds := slices.DeleteFunc(faults.Kinds(), func(k faults.Kind) bool { return k == faults.DiskError || k == faults.DiskFull || k.Damages() })
	from := [][]string{replicas, clients, slices.Concat(replicas, clients)}
	var plan faults.Plan
	for _, line := range []struct {
		kinds   []faults.Kind
		targets []string
		count   int
		every   time.Duration
	}{
		{kinds, replicas, 1, 4 * time.Second},
		{kinds, clients, 1, 4 * time.Second},
		{kinds, replicas, 3, 25 * time.Second},
		{[]faults.Kind{faults.Pause}, replicas, 1, 6 * time.Second}, // how a leader is deposed without knowing
	} {
		template := faults.Template{Kinds: line.kinds, Targets: [][]string{line.targets}, From: from, Count: line.count, For: sim.Range{Max: 4 * time.Second}}
		plan = append(plan, template.Repeat(rng, sim.Range{Min: line.every / 5, Max: line.every}, length)...)
	}
	_, err := faults.Inject(w, plan, length)
	testkit.Must(t, err)

	within := func(name string, f func(context.Context, nodes.Env) error) {
		testkit.On(w, name, func(ctx context.Context, env nodes.Env) {
			ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
			defer cancel()
			if err := f(ctx, env); err != nil {
				t.Errorf("%s: %v", name, err)
			}
		})
	}
	within("prober", func(ctx context.Context, env nodes.Env) error {
		return load.Probe(ctx, lockload.NewClient(env.Name, env.Net, addresses))
	})
	within("operator", func(ctx context.Context, env nodes.Env) error {
		for c := lock.NewClient(mail.NewClient(env.Net), addresses); ; time.Sleep(time.Second) {
			voters, err := c.Replicas(ctx)
			if err != nil || len(voters) == founders && !slices.Contains(voters, addresses[old]) {
				return err
			}
		}
	})
	for _, name := range slices.Concat(clients, replicas) {
		w.Node(name).PowerOff()
	}
	for _, name := range slices.Delete(replicas, old, old+1) {
		w.Node(name).Restart()
	}
	within("reader", func(ctx context.Context, env nodes.Env) error {
		return load.ReadBack(ctx, lockload.NewClient(env.Name, env.Net, addresses))
	})
}

func drive(w *sim.World, load *lockload.Load, addresses []string) nodes.Actor {
	return func(ctx context.Context, env nodes.Env) error {
		c, rng := lockload.NewClient(env.Name, env.Net, addresses), w.Rand(fmt.Sprint(env.Name, w.Now()))
		for {
			time.Sleep(sim.Range{Max: 60 * time.Millisecond}.Draw(rng))
			ctx, cancel := context.WithTimeout(ctx, time.Second)
			err := load.Step(ctx, c, rng)
			cancel()
			if err != nil && !errors.Is(err, context.DeadlineExceeded) && !errors.Is(err, lockload.ErrInDoubt) {
				return err
			}
		}
	}
}
