package scenarios_test

import (
	"testing"

	"github.com/kilnsim/kiln/internal/scenarios"
	"github.com/kilnsim/kiln/internal/testkit"
)

// These are the bounds that docs/lock.md gives.
func TestSlowClustersServe(t *testing.T) {
	const patient = "checks: {available: {within: 20m}, durable: {within: 20m}, tidy: {within: 30m}}\n"
	for _, world := range []string{
		"latency: {sync: 400ms}\nbucket: {}\ncluster: {}\nchecks: {durable: {within: 90s}}\n",
		"latency: {network: 150ms}\ncluster: {}\n",
		"latency: {sync: 400ms}\ncluster: {}\nchecks: {available: {within: 2m}, durable: {within: 2m}}\n",
		"latency: {sync: 400ms, network: 150ms}\nbucket: {}\ncluster: {}\n" + patient,
		"latency: {sync: 1s}\nbucket: {}\ncluster: {}\n" + patient,
		"latency: {network: 240ms}\ncluster: {}\n" + patient,
		"latency: {sync: 1500ms}\nbucket: {}\ncluster: {lock_timeout: 2s, lease: 60s}\n" + patient,
		"latency: {network: 300ms}\ncluster: {lock_timeout: 2s, lease: 30s}\n" + patient,
	}[:testkit.Depth(2, 8)] {
		s, err := load(t, world+"duration: 60s\nworkloads: [{kind: rows, clients: 1, timeout: 60s}]\n")
		testkit.Must(t, err)
		for seed := range testkit.Depth[uint64](1, 3) {
			if result := s.Trial(seed, 0).Run(scenarios.Output{}); result.Verdict != scenarios.Pass {
				t.Errorf("seed %d of\n%s: %s", seed, world, result.Violation)
			}
		}
	}
}
