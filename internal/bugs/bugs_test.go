package bugs

import (
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/kilnsim/kiln"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/scenarios"
)

func TestEveryPatchAppliesAndCompiles(t *testing.T) {
	root, err := filepath.Abs("../..")
	testkit.Must(t, err)
	for _, name := range Names() {
		t.Run(name, func(t *testing.T) {
			bug, err := Find(name)
			testkit.Must(t, err)
			if !slices.Contains(scenarios.Builtin(), bug.Scenario) {
				t.Errorf("%q is not a built-in scenario", bug.Scenario)
			}
			files, err := bug.apply(kiln.Source())
			testkit.Must(t, err)

			dir, replace := t.TempDir(), map[string]string{}
			manifest := filepath.Join(dir, "overlay.json")
			args := []string{"build", "-overlay", manifest}
			for file, text := range files {
				// A patch that reached the checks could make its own catch.
				if top, _, _ := strings.Cut(file, "/"); slices.Contains([]string{"scenarios", "sim", "faults", "history", "cmd"}, top) {
					t.Errorf("%s is not production code", file)
				}
				patched := filepath.Join(dir, strings.ReplaceAll(file, "/", "-"))
				testkit.Must(t, os.WriteFile(patched, []byte(text), 0o600))
				replace[filepath.Join(root, file)], args = patched, append(args, "./"+path.Dir(file))
			}
			overlay, err := json.Marshal(map[string]map[string]string{"Replace": replace})
			testkit.Must(t, errors.Join(err, os.WriteFile(manifest, overlay, 0o600)))
			build := exec.CommandContext(t.Context(), "go", args...)
			build.Dir = root
			if out, err := build.CombinedOutput(); err != nil {
				t.Errorf("%v\n%s", err, out)
			}
		})
	}
}

func TestFindSuggests(t *testing.T) {
	if _, err := Find("unfenced-logs"); err == nil || !strings.Contains(err.Error(), `did you mean "unfenced-log"?`) {
		t.Errorf("got %v", err)
	}
}
