package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/kilnsim/kiln/internal/scenarios"
	"github.com/kilnsim/kiln/internal/testkit"
)

func TestMain(m *testing.M) { testscript.Main(m, map[string]func(){"simrun": main}) }

func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir: "testdata",
		Setup: func(env *testscript.Env) error {
			// Building the twin takes the real Go set-up and caches.
			for _, v := range os.Environ() {
				if strings.HasPrefix(v, "GO") || strings.HasPrefix(v, "HOME=") || strings.HasPrefix(v, "XDG_") || strings.HasPrefix(v, "KILN_") {
					env.Vars = append(env.Vars, v)
				}
			}
			return nil
		},
		Condition: func(name string) (bool, error) {
			if name != "thorough" {
				return false, fmt.Errorf("unknown condition %q", name)
			}
			return testkit.Thorough(), nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			// "exits N command..." runs a command that must end with status N.
			"exits": func(ts *testscript.TestScript, _ bool, args []string) {
				if got := status(ts.Exec(args[1], args[2:]...)); strconv.Itoa(got) != args[0] {
					ts.Fatalf("exit status %d, want %s", got, args[0])
				}
			},
		},
	})
}

func status(err error) int {
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		return exit.ExitCode()
	} else if err != nil {
		return -1
	}
	return 0
}

// results runs simrun with --json, and leaves out what is allowed to vary.
func results(tb testing.TB, env []string, wantStatus int, args ...string) (all []scenarios.Result) {
	tb.Helper()
	var stderr bytes.Buffer
	cmd := exec.CommandContext(tb.Context(), "simrun", append(args, "--json")...)
	cmd.Env, cmd.Stderr = append(os.Environ(), env...), &stderr
	out, err := cmd.Output()
	if status(err) != wantStatus {
		tb.Fatalf("simrun %v: %v, want status %d\n%s%s", args, err, wantStatus, out, &stderr)
	}
	for line := range bytes.Lines(out) {
		var r scenarios.Result
		testkit.Must(tb, json.Unmarshal(line, &r))
		r.WallSeconds = 0
		all = append(all, r)
	}
	return all
}

func TestRunsRepeatWhateverTheMachineDoes(t *testing.T) {
	run := func(env string, args ...string) []scenarios.Result {
		return results(t, strings.Fields(env), exitPass, append([]string{"run", "crash-recovery", "--duration", testkit.Depth(10*time.Second, time.Minute).String(), "--out", t.TempDir()}, args...)...)
	}
	first := run("GOGC=800 GOMAXPROCS=1", "--seeds", "1-3", "--jobs", "1")
	second := run("GOGC=25 GOMAXPROCS=4", "--seeds", "1-3", "--jobs", "3")
	alone := run("", "--seed", "3")
	if len(first) != 3 || !reflect.DeepEqual(first, second) || !reflect.DeepEqual(first[2:], alone) || first[0].Fingerprint == first[1].Fingerprint {
		t.Errorf("got\n%+v\n%+v\n%+v", first, second, alone)
	}
}

// All that is linked is compiled on a user's first run, and the twin's share twice.
func TestHeavyLibrariesAreNotLinked(t *testing.T) {
	for tags, banned := range map[string][]string{"": {"grpc", "prometheus"}, "kilnsim": {"grpc", "prometheus", "minio-go"}} {
		out, err := exec.CommandContext(t.Context(), "go", "list", "-deps", "-tags="+tags, ".").Output()
		testkit.Must(t, err)
		for _, word := range banned {
			if bytes.Contains(out, []byte(word)) {
				t.Errorf("with the tags %q, simrun links %s", tags, word)
			}
		}
	}
}
