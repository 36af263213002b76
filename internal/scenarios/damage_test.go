package scenarios_test

import (
	"strings"
	"testing"

	"github.com/kilnsim/kiln/internal/scenarios"
	"github.com/kilnsim/kiln/internal/testkit"
)

func TestDestroyedDataIsReported(t *testing.T) {
	for name, c := range map[string]struct{ faults, event, headline string }{
		"SSTables": {`{at: 4s, kind: bit-rot, target: tablet, files: "*.sst"}`, "", "A fault destroyed data"},
		"the only lock replica's log": {
			`{at: 4s, kind: bit-rot, target: lock}, {at: 4.5s, kind: kill, target: lock, for: 0s}`, "lock-exit", "A fault destroyed data",
		},
		"nothing, by a lock replica's full disk": {`{at: 1s, kind: disk-full, target: lock, for: 2s}`, "lock-exit", "Every check passed"},
	} {
		s, err := load(t, "duration: 5s\ncluster: {lock_replicas: 1, masters: 1, tablet_servers: 1, lease: 1s, memtable_size: 8KiB, max_files: 32, collect_interval: 200ms}\n"+
			"workloads: [{kind: ledger}]\nchecks: {available: {within: 10s}, durable: {within: 10s}}\nfaults: {scripted: ["+c.faults+"]}")
		testkit.Must(t, err)
		// A bit may land where nothing needs it, so one seed in a few must show the damage.
		shown := false
		for seed := uint64(1); seed <= 5 && !shown; seed++ {
			var page strings.Builder
			got := s.Trial(seed, 0).Run(scenarios.Output{Report: &page})
			if got.Verdict != scenarios.Pass {
				t.Errorf("%s, seed %d: %s", name, seed, got.Violation)
			}
			shown = (got.Excused != "") == strings.HasPrefix(c.headline, "A fault") && strings.Contains(page.String(), c.headline) && (c.event == "" || got.Events[c.event] > 0)
		}
		if !shown {
			t.Errorf("%s: no report said %q", name, c.headline)
		}
	}
}

// With no cache, the server reads its SSTables all the time, through handles from before the damage.
func TestLossOfAnOpenSSTableInABucketIsReported(t *testing.T) {
	s, err := load(t, `
duration: 3s
bucket: {latency: 1ms}
cluster: {lock_replicas: 1, masters: 1, tablet_servers: 1, lease: 1s, memtable_size: 4KiB, max_files: 32, block_cache: 1B, scan_cache: 1B}
workloads: [{kind: rows, clients: 2}]
faults: {scripted: {at: 2s, kind: lost-file, target: tablet, files: "*.sst", where: tail}}
checks: {coverage: {events: {damage-reported: 1}}}`)
	testkit.Must(t, err)
	if got := s.Trial(1, 0).Run(scenarios.Output{}); got.Verdict != scenarios.Pass || got.Excused == "" {
		t.Errorf("got %s, %q", got.Verdict, got.Violation)
	}
}
