package main

import (
	"bytes"
	"encoding/json"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/kilnsim/kiln/internal/bugs"
	"github.com/kilnsim/kiln/internal/testkit"
)

func plant(t *testing.T, wantStatus int, args ...string) (stdout []byte, stderr string) {
	t.Helper()
	var log bytes.Buffer
	cmd := exec.CommandContext(t.Context(), "simrun", append([]string{"bugs", "--jobs", "1", "--out", t.TempDir()}, args...)...)
	cmd.Stderr = &log
	out, err := cmd.Output()
	if status(err) != wantStatus {
		t.Fatalf("simrun bugs %v: %v, want status %d\n%s%s", args, err, wantStatus, out, &log)
	}
	return out, log.String()
}

// The checks are only worth something if a broken cluster fails them.
func TestPlantedBugIsCaughtAndReplays(t *testing.T) {
	testkit.Long(t)
	out, _ := plant(t, exitPass, "unfenced-log", "--json")
	var r bugResult
	testkit.Must(t, json.Unmarshal(out, &r))
	if r.Name != "unfenced-log" || !r.Caught || r.WallSeconds <= 0 || r.Check == "" || !strings.HasPrefix(r.Violation, r.Check+": ") {
		t.Fatalf("got %s", out)
	}
	if again := results(t, nil, exitFail, "replay", r.Replay); len(again) != 1 || again[0].Seed != r.Seed || again[0].Violation != r.Violation {
		t.Errorf("the catch was %sand its replay %+v", out, again)
	}
	results(t, nil, exitPass, "run", r.Scenario, "--seed", strconv.FormatUint(r.Seed, 10), "--out", t.TempDir())
}

func TestBugThatOutlastsTheBudgetIsMissed(t *testing.T) {
	testkit.Long(t)
	if out, _ := plant(t, exitFail, "unfenced-log", "--budget", "1ms"); !bytes.HasPrefix(out, []byte("MISSED unfenced-log: ")) {
		t.Errorf("got %s", out)
	}
}

func TestBugsRefusesWrongUsageBeforeRunning(t *testing.T) {
	for args, want := range map[string]string{
		"unfenced-log unfenced-lag": `did you mean "unfenced-log"?`,
		"--budget 60":               "--budget",
		"--jobs 0":                  "--jobs",
		"--out bugs.go":             "--out",
	} {
		if out, stderr := plant(t, exitUsage, strings.Fields(args)...); len(out) > 0 || !strings.Contains(stderr, want) {
			t.Errorf("%s: got %q and %q, want only an error with %q", args, out, stderr, want)
		}
	}
}

func TestListHasEveryBugAndSaysWhichAreNotTheOriginal(t *testing.T) {
	out, _ := plant(t, exitPass, "--list")
	for _, name := range bugs.Names() {
		bug, err := bugs.Find(name)
		testkit.Must(t, err)
		for _, want := range []string{name + " ", bug.Description, bug.Nearest} {
			if !bytes.Contains(out, []byte(want)) {
				t.Errorf("the list lacks %q", want)
			}
		}
	}
}
