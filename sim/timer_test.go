package sim_test

import (
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/sim"
)

// exerciseTimers sets, stops and waits for timers at random, and returns all that it saw.
// Durations are in nanoseconds from a wide range, so that no two things happen at once.
func exerciseTimers(seed uint64) (seen []string) {
	var mu sync.Mutex
	rng, began := sim.Stream(seed, "timers"), time.Now()
	span := func() time.Duration { return time.Duration(1 + rng.Int64N(int64(time.Second))) }
	note := func(what string, i int, value fmt.Stringer) {
		mu.Lock()
		defer mu.Unlock()
		seen = append(seen, fmt.Sprint(time.Since(began), what, i, value))
	}
	var timers []*time.Timer
	for i := range 40 {
		timers = append(timers, time.NewTimer(span()), time.AfterFunc(span(), func() { note("called", i, nil) }))
	}
	ticker := time.NewTicker(span())
	for range 2000 {
		i := rng.IntN(len(timers))
		switch t := timers[i]; rng.IntN(8) {
		case 0:
			note(fmt.Sprint("stopped ", t.Stop()), i, nil)
		case 1:
			ticker.Reset(span() / 8)
		case 2:
			time.Sleep(span() / 4)
			note("ticked", 0, (<-ticker.C).Sub(began))
		case 3:
			select {
			case at := <-t.C:
				note("rang", i, at.Sub(began))
			case <-time.After(span() / 4):
			}
		default:
			note(fmt.Sprint("reset ", t.Reset(span())), i, nil)
		}
	}
	time.Sleep(time.Second)
	note("ended", 0, nil)
	return seen
}

// The simulator has a heap of its own, and synctest uses the runtime's.
func TestTimersBehaveAsTheRuntimesDo(t *testing.T) {
	for seed := range uint64(5) {
		var got, want []string
		testkit.Simulate(t, seed, func(*sim.World) { got = exerciseTimers(seed) })
		synctest.Test(t, func(*testing.T) { want = exerciseTimers(seed) })
		if i := slices.IndexFunc(want, func(w string) bool { return !slices.Contains(got, w) }); i >= 0 || !slices.Equal(got, want) {
			t.Errorf("seed %d: %d events where %d are wanted, such as %q", seed, len(got), len(want), want[max(i, 0)])
		}
	}
}
