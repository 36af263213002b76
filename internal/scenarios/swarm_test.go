package scenarios_test

import (
	"strings"
	"testing"

	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/internal/scenarios"
	"github.com/kilnsim/kiln/internal/testkit"
)

func TestSwarmDrawsValidScenariosWithEveryKindOfFault(t *testing.T) {
	s, err := scenarios.Load("swarm")
	testkit.Must(t, err)
	texts, seeds := map[string]bool{}, map[faults.Kind]int{}
	n, buckets := testkit.Depth(300, 1000), 0
	for seed := range uint64(n) {
		trial := s.Trial(seed, 0)
		if err := trial.Validate(); err != nil {
			t.Fatalf("seed %d: %v\n%s", seed, err, trial.YAML)
		}
		texts[trial.YAML] = true
		buckets += strings.Count(trial.YAML, "\nbucket:")
		kinds := map[faults.Kind]bool{}
		for _, f := range trial.Faults {
			if !kinds[f.Kind] {
				kinds[f.Kind] = true
				seeds[f.Kind]++
			}
		}
	}
	for _, kind := range faults.AllKinds() {
		least := n / 10
		if kind.Damages() { // a run has one at most
			least = n / 40
		}
		if seeds[kind] < least || seeds[kind] > n/2 {
			t.Errorf("%s is in %d of %d seeds", kind, seeds[kind], n)
		}
	}
	if len(texts) != n || buckets < n/5 || buckets > n/3 {
		t.Errorf("%d seeds gave %d scenarios, %d of them on a bucket", n, len(texts), buckets)
	}
}

func TestSwarmKeepsToItsLists(t *testing.T) {
	s, err := load(t, "duration: 20s\nswarm: {workloads: ledger, faults: pause}")
	testkit.Must(t, err)
	drawn := 0
	for seed := range uint64(20) {
		trial := s.Trial(seed, 0)
		drawn += len(trial.Faults)
		for _, f := range trial.Faults {
			if f.Kind != faults.Pause {
				t.Errorf("seed %d has %v", seed, f)
			}
		}
		if clients := trial.Clients(); len(clients) != 1 || !strings.HasPrefix(clients[0][0], "ledger-") {
			t.Errorf("seed %d has the clients %v", seed, clients)
		}
	}
	if drawn == 0 {
		t.Error("no seed has a fault")
	}
}
