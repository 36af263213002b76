// Package testkit holds what the tests of several packages share.
package testkit

import (
	"context"
	"flag"
	"os"
	"runtime"
	"runtime/debug"
	"testing"

	"pgregory.net/rapid"

	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
)

// Main is sim.Main for a package whose tests are nearly all simulations. Those run one goroutine at a
// time, so like simrun's workers it takes one processor, and collects less often. Benchmarks keep the defaults.
func Main(m *testing.M) {
	if flag.Parse(); sim.Available() && flag.Lookup("test.bench").Value.String() == "" {
		runtime.GOMAXPROCS(1)
		debug.SetGCPercent(400)
	}
	sim.Main(m)
}

// Thorough reports whether KILN_THOROUGH is set, as it is in CI. Without it, the longest tests
// are skipped or take a sample of their cases, so that all can be run after each change.
func Thorough() bool { return os.Getenv("KILN_THOROUGH") != "" }

// Long skips a test unless the run is [Thorough].
func Long(t *testing.T) {
	if t.Helper(); !Thorough() {
		t.Skip("it is long; set KILN_THOROUGH=1 to run it")
	}
}

// Depth chooses by whether the run is [Thorough].
func Depth[T any](quick, thorough T) T {
	if Thorough() {
		return thorough
	}
	return quick
}

// Check is rapid.Check with a fixed seed, unless -rapid.seed gives another.
func Check(t *testing.T, property func(*rapid.T)) {
	t.Helper()
	if seed := flag.Lookup("rapid.seed").Value; seed.String() == "0" {
		Must(t, seed.Set("1"))
	}
	rapid.Check(t, property)
}

// CheckSlow is [Check], with a fifth of rapid's usual number of checks unless the run is
// [Thorough]. The number is a flag's, so the test must not be parallel.
func CheckSlow(t *testing.T, property func(*rapid.T)) {
	t.Helper()
	if checks := flag.Lookup("rapid.checks").Value; !Thorough() && checks.String() == "100" {
		Must(t, checks.Set("20"))
		defer func() { Must(t, checks.Set("100")) }()
	}
	Check(t, property)
}

// A Failer is a *testing.T or a *rapid.T.
type Failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

// Must ends the test if there is an error.
func Must(t Failer, err error) {
	if err != nil {
		t.Helper()
		t.Fatalf("%v", err)
	}
}

// Simulate is sim.Run, and ends the test if the run breaks or a node crashes.
func Simulate(t Failer, seed uint64, main func(*sim.World)) sim.Result {
	t.Helper()
	return SimulateIn(t, sim.Config{Seed: seed}, main)
}

// SimulateIn is Simulate in a world other than the default.
func SimulateIn(t Failer, config sim.Config, main func(*sim.World)) sim.Result {
	t.Helper()
	result, err := sim.Run(config, main)
	if err != nil {
		t.Fatalf("seed %d: %v", config.Seed, err)
	}
	for _, c := range result.Crashes {
		t.Fatalf("seed %d: %v\n%s", config.Seed, c, c.Stack)
	}
	return result
}

// On starts a node and waits until f has run on it. The node stays up, and runs
// nothing if it is restarted.
func On(w *sim.World, name string, f func(context.Context, nodes.Env)) *sim.Node {
	turn, done := make(chan struct{}, 1), make(chan struct{})
	turn <- struct{}{}
	n := w.Start(name, func(ctx context.Context, env nodes.Env) error {
		<-turn
		func() {
			defer close(done)
			f(ctx, env)
		}()
		select {}
	})
	<-done
	return n
}
