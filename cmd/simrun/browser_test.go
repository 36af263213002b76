//go:build browser

package main

import (
	"flag"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/kilnsim/kiln/internal/report/browsertest"
	"github.com/kilnsim/kiln/internal/scenarios"
	"github.com/kilnsim/kiln/internal/testkit"
)

var screenshot = flag.String("screenshot", "", "save a picture of a failure's report in this PNG `file`")

// Package report tests its page on invented runs. This is a real one, whose scenario has a hostile name.
func TestReportOfAPlantedBug(t *testing.T) {
	const name = `<img src=x onerror=alert(1)>`
	text, err := os.ReadFile("../../scenarios/crash-recovery.yaml")
	testkit.Must(t, err)
	t.Chdir(t.TempDir())
	scenario := name + ".yaml"
	testkit.Must(t, os.WriteFile(scenario, text, 0o600))
	if *screenshot != "" {
		scenario = "crash-recovery"
	}
	all := results(t, nil, exitFail, "run", scenario, "--bug", "retry-applied-twice", "--seeds", "1-3", "--recheck", "0", "--duration", "30s")
	i := slices.IndexFunc(all, func(r scenarios.Result) bool { return strings.Contains(r.Violation, "no order of operations") })
	if i < 0 {
		t.Fatalf("no history was found wrong: %+v", all)
	}
	file, err := filepath.Abs(all[i].Report)
	testkit.Must(t, err)
	page := browsertest.Open(t, file)
	shown := browsertest.Eval[string](page, "document.body.innerText")
	for _, want := range []string{all[i].Scenario, "A client was given a wrong answer.", "tablet-1", "power-loss of", "tablet server ready"} {
		if !strings.Contains(shown, want) {
			t.Errorf("the page lacks %q", want)
		}
	}
	if history := browsertest.EvalInFrame[string](page, "document.body.textContent"); !strings.Contains(history, "left") {
		t.Errorf("the history is not drawn: %.200q", history)
	}
	if *screenshot != "" {
		page.Resize(1280, 1440, 1)
		page.Screenshot(*screenshot)
	}
	if problems := page.Problems(); len(problems) > 0 {
		t.Error(problems)
	}
}

// BenchmarkReport loads that of each built-in scenario but scale, which takes minutes.
func BenchmarkReport(b *testing.B) {
	names := slices.DeleteFunc(scenarios.Builtin(), func(name string) bool { return name == "scale" })
	for _, r := range results(b, nil, exitPass, slices.Concat([]string{"run", "--report", "--out", b.TempDir()}, names)...) {
		b.Run(r.Scenario, func(b *testing.B) {
			page := browsertest.Start(b)
			for b.Loop() {
				page.Load(r.Report)
			}
			info, err := os.Stat(r.Report)
			testkit.Must(b, err)
			b.ReportMetric(float64(info.Size()), "page-bytes")
		})
	}
}
