package scenarios_test

import (
	"testing"

	"github.com/kilnsim/kiln/scenarios"
	"github.com/kilnsim/kiln/sim"
)

func TestMain(m *testing.M) { sim.Main(m) }

// BenchmarkCrashRecovery reports simulated seconds for each real one, checks
// included. The target is 100, with -cpu 1.
func BenchmarkCrashRecovery(b *testing.B) {
	s, err := scenarios.Load("crash-recovery")
	if err != nil {
		b.Fatal(err)
	}
	var seed uint64
	var simulated float64
	for b.Loop() {
		seed++
		result := s.Trial(seed, 0).Run(scenarios.Output{})
		if result.Verdict != scenarios.Pass {
			b.Fatalf("seed %d: %s", seed, result.Violation)
		}
		simulated += result.SimSeconds
	}
	b.ReportMetric(simulated/b.Elapsed().Seconds(), "sim-s/s")
}
