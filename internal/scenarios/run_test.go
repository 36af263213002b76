package scenarios_test

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/internal/scenarios"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/sim"
)

func TestMain(m *testing.M) { testkit.Main(m) }

func Example() {
	s, err := scenarios.Load("crash-recovery")
	if err != nil {
		panic(err)
	}
	fmt.Println(s.Trial(7, 10*time.Second).Run(scenarios.Output{}).Verdict)
	// Output: pass
}

func TestBuiltinScenariosPassAndRepeat(t *testing.T) {
	for _, name := range testkit.Depth([]string{"bucket-recovery", "damage", "split-merge", "swarm"}, scenarios.Builtin()) {
		s, err := scenarios.Load(name)
		if name == "scale" {
			s, err = load(t, shrunkenScale(t, 10, 300))
		}
		testkit.Must(t, err)
		fingerprints := map[string]bool{}
		for seed := range testkit.Depth[uint64](1, 2) {
			first := s.Trial(seed, 0).Run(scenarios.Output{})
			if first.Verdict != scenarios.Pass || fingerprints[first.Fingerprint] {
				t.Errorf("%+v", first)
			}
			fingerprints[first.Fingerprint] = true
			if seed > 0 || !testkit.Thorough() && name != "swarm" {
				continue
			}
			second := s.Trial(seed, 0).Run(scenarios.Output{Log: func(sim.Record) {}, Trace: io.Discard, Report: io.Discard})
			if second.WallSeconds = first.WallSeconds; !reflect.DeepEqual(first, second) {
				t.Errorf("one seed gave\n%+v and then\n%+v", first, second)
			}
		}
	}
}

const small = `
duration: 5s
cluster: {lock_replicas: 1, masters: 1, tablet_servers: 1, lease: 4s}
workloads: [{kind: rows}]
`

func load(tb testing.TB, text string) (*scenarios.Scenario, error) {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), "s.yaml")
	testkit.Must(tb, os.WriteFile(path, []byte(text), 0o600))
	return scenarios.Load(path)
}

func TestEachCheckCanWithholdAPass(t *testing.T) {
	const lateKill = "faults: {scripted: {at: 4.9s, kind: kill, target: tablet, for: 1m}}\n"
	const neverFires = "faults: {scripted: {at: 1s, kind: kill, moment: mid-split, for: 1s}}\n"
	for _, c := range []struct {
		more    string
		verdict scenarios.Verdict
		want    string
	}{
		{lateKill, scenarios.Pass, ""},
		{lateKill + "checks: {available: {within: 1s}}", scenarios.Fail, "available: not served within 1s of the end of the faults"},
		{"checks: {durable: {within: 1s}}", scenarios.Fail, "durable: not served within 1s of the restart"},
		{"checks: {tidy: {within: 2s}}", scenarios.Fail, "tidy: with the cluster at rest, "},
		{"checks: {coverage: {ops_ok: 100000}}", scenarios.Fail, "operations, and needs at least 100000"},
		{lateKill + "checks: {coverage: {faults: 2}}", scenarios.Fail, "coverage: the run had 1 faults"},
		{"checks: {coverage: {events: {compaction: 1}}}", scenarios.Fail, "0 compaction events"},
		{"warm_up: 1000000", scenarios.Fail, "coverage: the warm-up was cut short after 1m0s, when table rows had"},
		{neverFires, scenarios.Fail, "coverage: the run had 0 faults that took effect"},
		{neverFires + "checks: {coverage: {faults: 0}}", scenarios.Pass, ""},
		{"checks: {durable: {within: 3s}}", scenarios.Fail, "its lease of 4s, which is not within the check's bound: raise checks.durable.within"},
		{"checks: {linearizable: {max_steps: 3}}", scenarios.Unknown, "the checker gave up"},
	} {
		s, err := load(t, small+c.more)
		testkit.Must(t, err)
		if got := s.Trial(1, 0).Run(scenarios.Output{}); got.Verdict != c.verdict || !strings.Contains(got.Violation, c.want) {
			t.Errorf("%s: got %s, %q", c.more, got.Verdict, got.Violation)
		}
	}
}

func TestFaultsOfABucketAreCounted(t *testing.T) {
	for more, kinds := range map[string]int{"bucket: {}": 0, "bucket: {error_odds: 10}": 4} {
		s, err := load(t, small+more)
		testkit.Must(t, err)
		got := s.Trial(1, 0).Run(scenarios.Output{})
		// The last power loss may catch a request on its way.
		if got.Verdict != scenarios.Pass || len(got.Faults) < kinds || kinds == 0 && got.Faults["bucket-error"] > 0 {
			t.Errorf("%s: got %s, %q, with %v", more, got.Verdict, got.Violation, got.Faults)
		}
	}
}

func TestAReportThatIsCutShortIsSaidToBe(t *testing.T) {
	for more, want := range map[string]scenarios.Verdict{"": scenarios.Unknown, "checks: {durable: {within: 1s}}": scenarios.Fail} {
		s, err := load(t, small+more)
		testkit.Must(t, err)
		reader, page := io.Pipe()
		testkit.Must(t, reader.Close())
		if got := s.Trial(1, time.Second).Run(scenarios.Output{Report: page}); got.Verdict != want || !strings.Contains(got.ReportError, "closed pipe") {
			t.Errorf("got %+v", got)
		}
	}
}

func TestABadTrialHasNoVerdict(t *testing.T) {
	s, err := load(t, small)
	testkit.Must(t, err)
	trial := s.Trial(1, 0)
	trial.Faults = faults.Plan{{Kind: faults.Kill, Nodes: []string{"tablet-2"}}}
	if got := trial.Run(scenarios.Output{}); got.Verdict != scenarios.Unknown || !strings.Contains(got.Violation, "tablet-2") {
		t.Errorf("%+v", got)
	}
}

// BenchmarkCrashRecovery runs in one process, for -cpuprofile. bench/ratios
// measures what users get.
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

// Each is run without what causes the event that it is named for.
func TestScenarioFailsIfItsEventNeverHappens(t *testing.T) {
	testkit.Long(t)
	for name, c := range map[string]struct{ event, from, to string }{
		"tablet-reassignment": {"reassignment", "operator:", "# "},
		"split-merge":         {"split", "split_size: 8KiB", "split_size: 1GiB"},
		"backups":             {"backup-taken", "kind: backups", "kind: ledger"},
		"master-failover":     {event: "master-failover"},
		"lock-service":        {"lock-replaced", "operator:", "# "},
		"zombie-server":       {event: "zombie-request"},
	} {
		s, err := scenarios.Load(name)
		testkit.Must(t, err)
		trial := s.Trial(1, 0)
		trial.Faults, trial.YAML = nil, strings.Replace(trial.YAML, c.from, c.to, 1)
		if got := trial.Run(scenarios.Output{}); got.Verdict != scenarios.Fail || !strings.Contains(got.Violation, " 0 "+c.event+" events") {
			t.Errorf("%s: got %s, %q", name, got.Verdict, got.Violation)
		}
	}
}
