package sweep

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/kilnsim/kiln/internal/scenarios"
	"github.com/kilnsim/kiln/internal/testkit"
)

// The twin here is a script, since the real one cannot be made to diverge.
func TestARunThatDoesNotRepeatIsNoPass(t *testing.T) {
	t.Setenv("GOGC", "400")
	for event, want := range map[string]string{
		"same":  "",
		"$GOGC": `divergence: event 2 is "400" in one run and "150" in the other`,
	} {
		dir := t.TempDir()
		script := "#!/bin/sh\ncat >/dev/null\necho start >&2\necho " + event + " >&2\necho '{\"verdict\": \"pass\"}'\n"
		testkit.Must(t, os.WriteFile(filepath.Join(dir, "twin"), []byte(script), 0o700))
		twin := Twin(filepath.Join(dir, "twin"))
		got := twin.Run(t.Context(), Job{Twice: true}, nil)
		if got.Violation != want || (got.Verdict == scenarios.Pass) != (want == "") {
			t.Errorf("got %s, %q; want %q", got.Verdict, got.Violation, want)
		}

		// Its report has the sweep's verdict, and not the worker's.
		got.Replay = filepath.Join(dir, "run.json")
		path, err := twin.SaveReport(t.Context(), scenarios.Trial{}, got, "replay")
		testkit.Must(t, err)
		page, err := os.ReadFile(path)
		testkit.Must(t, err)
		if want != "" && !strings.Contains(string(page), "divergence: event 2") {
			t.Errorf("the report lacks the divergence:\n%.500s", page)
		}
	}
}

func TestAFailureThatDoesNotRepeatStands(t *testing.T) {
	twin := filepath.Join(t.TempDir(), "twin")
	script := `#!/bin/sh
cat >/dev/null
if mkdir "$0.ran" 2>/dev/null; then echo '{"verdict": "fail", "violation": "lost"}'; else echo '{"verdict": "pass"}'; fi`
	testkit.Must(t, os.WriteFile(twin, []byte(script), 0o700))
	if got := Twin(twin).Run(t.Context(), Job{Twice: true}, nil); got.Verdict != scenarios.Fail || !strings.Contains(got.Detail, "did not repeat") {
		t.Errorf("got %+v", got)
	}
}
