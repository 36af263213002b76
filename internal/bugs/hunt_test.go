package bugs

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/kilnsim/kiln/internal/scenarios"
	"github.com/kilnsim/kiln/internal/sweep"
	"github.com/kilnsim/kiln/internal/testkit"
)

// fakeTwin answers seeds 1 and up with the given "verdict violation", and the rest with
// a pass. Each run claims to have taken a minute.
func fakeTwin(t *testing.T, answers ...string) sweep.Twin {
	reply := func(answer string) string {
		verdict, violation, _ := strings.Cut(answer, " ")
		result, err := json.Marshal(scenarios.Result{Verdict: scenarios.Verdict(verdict), Violation: violation, WallSeconds: 60})
		testkit.Must(t, err)
		return fmt.Sprintf("echo '%s';;\n", result)
	}
	var script strings.Builder
	script.WriteString("#!/bin/sh\ncase $(cat) in\n")
	for i, answer := range answers {
		fmt.Fprintf(&script, `*'"seed":%d,'*) %s`, i+1, reply(answer))
	}
	fmt.Fprintf(&script, "*) %sesac\n", reply("pass"))
	path := filepath.Join(t.TempDir(), "twin")
	testkit.Must(t, os.WriteFile(path, []byte(script.String()), 0o700))
	return sweep.Twin(path)
}

func hunt(t *testing.T, planted, clean sweep.Twin, budget time.Duration) Outcome {
	scenario, err := scenarios.Load("crash-recovery")
	testkit.Must(t, err)
	return Hunt{Bug: "some-bug", Scenario: scenario, Planted: planted, Clean: clean, Jobs: 2, Budget: budget}.Run(t.Context())
}

func TestOnlyAFailureThatTheBugCausesIsACatch(t *testing.T) {
	planted := fakeTwin(t, "pass", "fail coverage: too few", "unknown linearizable: gave up", "fail durable: lost", "fail durable: lost", "fail exclusive: two")
	clean := fakeTwin(t, "pass", "pass", "pass", "fail tidy: litter", "unknown the harness broke")
	o := hunt(t, planted, clean, time.Hour)
	if o.Catch == nil || o.Seed != 6 || o.Catch.Check() != "exclusive" || o.Catch.Trial.Bug != "some-bug" || o.Spent != 6*time.Minute {
		t.Errorf("got %+v, want a catch by seed 6", o)
	}
	if len(o.Unplanted) != 1 || o.Unplanted[0].Trial.Seed != 4 || o.Unplanted[0].Trial.Bug != "" || o.Unplanted[0].Check() != "tidy" {
		t.Errorf("got %d failures of the clean twin, want that of seed 4 alone", len(o.Unplanted))
	}
}

func TestBudgetCountsEveryJobsTime(t *testing.T) {
	if o := hunt(t, fakeTwin(t, "pass", "pass", "pass", "fail durable: lost"), fakeTwin(t), 3*time.Minute); o.Catch != nil || o.Seed != 3 {
		t.Errorf("got %+v, want a miss after seed 3", o)
	}
}

func TestHuntEndsThoughNoWorkerStarts(t *testing.T) {
	if o := hunt(t, sweep.Twin(filepath.Join(t.TempDir(), "missing")), fakeTwin(t), 50*time.Millisecond); o.Catch != nil || o.Spent != 0 {
		t.Errorf("got %+v, want a miss", o)
	}
}
