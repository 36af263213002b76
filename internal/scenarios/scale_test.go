package scenarios_test

import (
	"fmt"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/kilnsim/kiln/internal/scenarios"
	"github.com/kilnsim/kiln/internal/testkit"
)

// shrunkenScale is the scenario scale with fewer servers and tablets, and all else in proportion.
func shrunkenScale(tb testing.TB, servers, tablets int) string {
	tb.Helper()
	s, err := scenarios.Load("scale")
	testkit.Must(tb, err)
	text := s.Trial(1, 0).YAML
	shrink := func(keys string, to, from int) {
		text = regexp.MustCompile(`\b(`+keys+`): \d+`).ReplaceAllStringFunc(text, func(setting string) string {
			key, number, _ := strings.Cut(setting, ": ")
			n, _ := strconv.Atoi(number)
			return fmt.Sprintf("%s: %d", key, max(n*to/from, 1))
		})
	}
	shrink("tablet_servers|count|log-sort|move", servers, 500)
	shrink("tablets|rows|warm_up|ops_ok|log-recovery|memtable_size|split_size", tablets, 50_000)
	shrink("reassignment", 0, 1) // the first master may have had them all in hand
	return strings.ReplaceAll(text, "think: 0s..20ms", fmt.Sprintf("think: 0s..%dms", 20*50_000/tablets))
}

// BenchmarkScale shows how the cost of a run grows. Each size has ten times the last one's servers and tablets.
func BenchmarkScale(b *testing.B) {
	for _, tablets := range []int{500, 5000} {
		b.Run(fmt.Sprint("tablets=", tablets), func(b *testing.B) {
			s, err := load(b, shrunkenScale(b, tablets/100, tablets))
			testkit.Must(b, err)
			b.ReportAllocs()
			runtime.GC()
			for b.Loop() {
				result := s.Trial(1, 0).Run(scenarios.Output{})
				if result.Verdict != scenarios.Pass {
					b.Fatal(result.Violation)
				}
				b.ReportMetric(result.SimSeconds, "sim-s")
				b.ReportMetric(float64(result.OpsOK), "client-ops")
			}
		})
	}
}
