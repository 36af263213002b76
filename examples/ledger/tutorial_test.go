package ledger

import (
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/simtest"
)

const root = "../.."

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	testkit.Must(t, err)
	return string(data)
}

// blocks returns the tutorial's code in one language.
func blocks(t *testing.T, language string) (found []string) {
	t.Helper()
	for _, m := range regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllStringSubmatch(read(t, root+"/docs/tutorial.md"), -1) {
		found = append(found, m[1])
	}
	if len(found) == 0 {
		t.Fatalf("the tutorial has no %s", language)
	}
	return found
}

func TestTheTutorialQuotesTheCode(t *testing.T) {
	code := strings.ReplaceAll(read(t, "ledger.go")+read(t, "ledger_test.go"), "\t", "")
	for _, quoted := range blocks(t, "go") {
		if !strings.Contains(code, strings.ReplaceAll(quoted, "\t", "")) {
			t.Errorf("not in the example:\n%s", quoted)
		}
	}
}

func TestTheBugNeedsAPowerLoss(t *testing.T) {
	test := underFaults
	test.Seeds = 10
	test.Plan = func(rng *rand.Rand) faults.Plan {
		return slices.DeleteFunc(underFaults.Plan(rng), func(f faults.Fault) bool { return f.Kind == faults.PowerLoss })
	}
	simtest.Sweep(t, test)
}

// The commands run as written, in one shell and with no network, except that
// Kiln's go.sum and -mod=mod do the work of "go mod tidy". The other settings
// save time, and keep a slow machine from cutting the shrinking short.
func TestTheTutorialWorksFromAnotherModule(t *testing.T) {
	shown, dir := blocks(t, "sh"), filepath.Join(t.TempDir(), "it's here")
	testkit.Must(t, os.Mkdir(dir, 0o700))
	if len(shown) != 4 {
		t.Fatalf("the tutorial has %d steps", len(shown))
	}
	steps := []struct{ name, commands, want string }{
		{"make", strings.Replace(shown[0], "go mod tidy", `cp "$KILN/go.sum" .`, 1), `exit 0`},
		{"find", shown[1], `(?s)with [23] faults:.*kill of server.*power-loss of server.*shrunk from the \d\d faults.*exit 1`},
		{"replay", `(cd / && eval "$(sed -n 's/^ *replay: //p' "$TMPDIR/find")")`, `(?s)failed: no order of operations.*exit 1`},
		{"logs", shown[2], `(?s)(recovered deposits_by_log.*){3}exit 0`},
		{"fix", shown[3], `(?s)50 seeds passed.*exit 0`},
	}
	var script strings.Builder
	for _, s := range steps {
		fmt.Fprintf(&script, "{\n%s\necho exit $?\n} >\"$TMPDIR/%s\" 2>&1\n", s.commands, s.name)
	}
	shell := exec.CommandContext(t.Context(), "sh", "-c", script.String())
	shell.Dir = root
	shell.Env = slices.DeleteFunc(shell.Environ(), func(v string) bool {
		return strings.HasPrefix(v, "KILN_") && !strings.HasPrefix(v, "KILN_CACHE=")
	})
	shell.Env = append(shell.Env, "TMPDIR="+dir, "GOFLAGS=-mod=mod -vet=off -ldflags=-w", "GOPROXY=off", "GOWORK=off",
		"KILN_SEEDS=50", "KILN_SHRINK=5m")
	if out, err := shell.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}

	said := map[string]string{}
	for _, s := range steps {
		said[s.name] = read(t, filepath.Join(dir, s.name))
		if t.Logf("%s:\n%s", s.name, said[s.name]); !regexp.MustCompile(s.want).MatchString(said[s.name]) {
			t.Fatalf("that does not match %s", s.want)
		}
	}
	failure := regexp.MustCompile(`seed \d+ failed: .*\n.*\n( *at .*\n)+`).FindString
	if first := failure(said["find"]); first == "" || failure(said["replay"]) != first || strings.Contains(said["replay"], "warning") {
		t.Error("the replay is not the failure that was found")
	}
}
