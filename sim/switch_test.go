package sim_test

import (
	"context"
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
)

// count adds 200 in steps that are each made by step, from two goroutines.
func count(t *testing.T, c sim.Config, step func(total *int)) (total int, result sim.Result) {
	t.Helper()
	result = testkit.SimulateIn(t, c, func(w *sim.World) {
		testkit.On(w, "a", func(context.Context, nodes.Env) {
			var adders sync.WaitGroup
			for range 2 {
				adders.Go(func() {
					for range 100 {
						time.Sleep(time.Microsecond)
						step(&total)
					}
				})
			}
			adders.Wait()
		})
	})
	return total, result
}

func TestSwitchesFindARaceBetweenCriticalSections(t *testing.T) {
	var mu sync.RWMutex
	token := make(chan struct{}, 1)
	for name, guard := range map[string]struct{ enter, leave func() }{
		"mutex":   {func() { mu.Lock() }, func() { mu.Unlock() }},
		"channel": {func() { token <- struct{}{} }, func() { <-token }},
	} {
		racy := func(total *int) {
			guard.enter()
			read := *total
			guard.leave()
			guard.enter()
			*total = read + 1
			guard.leave()
		}
		without, _ := count(t, sim.Config{}, racy)
		with, first := count(t, sim.Config{SwitchOdds: 5}, racy)
		again, second := count(t, sim.Config{SwitchOdds: 5}, racy)
		if without != 200 || with == 200 || again != with || first.Switches == 0 || first.Elapsed != second.Elapsed {
			t.Errorf("%s: counted %d without switches, and %d and %d with %d", name, without, with, again, first.Switches)
		}
	}
}

func TestNoSwitchWhileALockIsHeld(t *testing.T) {
	var outer, inner sync.RWMutex
	for _, lock := range []sync.Locker{new(sync.Mutex), &outer, outer.RLocker()} {
		_, result := count(t, sim.Config{SwitchOdds: 1}, func(*int) {
			lock.Lock()
			defer lock.Unlock()
			start := time.Now()
			for range 20 {
				if inner.TryRLock() {
					inner.RUnlock()
				}
				if inner.TryLock() {
					inner.Unlock()
				}
			}
			if time.Since(start) > 0 {
				t.Errorf("slept under a %T", lock)
			}
		})
		if result.Switches == 0 {
			t.Errorf("there was no switch outside the %T either", lock)
		}
	}
}

func TestPoolIgnoresTheCollectorAndEarlierRuns(t *testing.T) {
	pool := sync.Pool{New: func() any { return "new" }}
	for range 2 {
		testkit.Simulate(t, 1, func(*sim.World) {
			first := pool.Get()
			pool.Put(new(1))
			runtime.GC()
			runtime.GC()
			if kept := pool.Get(); first != "new" || kept == "new" {
				t.Errorf("got %v and then %v", first, kept)
			}
			pool.Put(new(2))
		})
	}
}
