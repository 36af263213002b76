package ledger

import (
	"math/rand/v2"
	"os"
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
