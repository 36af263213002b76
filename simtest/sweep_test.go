package simtest_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
	"github.com/kilnsim/kiln/simtest"
)

// A subject is a test as a user might write it. Most of them fail, so each runs
// in a process of its own, whose output is what the tests here look at.
var (
	subject = flag.String("subject", "", "the subject for TestSubject to be")
	_       = flag.Bool("unused", false, "a flag of the user's, to be passed on")
)

var subjects = map[string]func(*testing.T){
	"good":  func(t *testing.T) { simtest.Sweep(t, few(diary(faults.Kill))) },
	"buggy": func(t *testing.T) { simtest.Sweep(t, diary(faults.Kill, faults.PowerLoss)) },
	"t.Error": func(t *testing.T) {
		simtest.Sweep(t, doing(func(*simtest.World) { t.Error("said through t") }))
	},
	"the parent's t.Error": func(t *testing.T) {
		test := few(doing(func(*simtest.World) { t.Error("said through the parent") }))
		t.Run("inner", func(t *testing.T) { simtest.Sweep(t, test) })
	},
	"t.Fatal": func(t *testing.T) {
		simtest.Sweep(t, doing(func(*simtest.World) { t.Fatal("said through t") }))
	},
	"cleanup": func(t *testing.T) {
		simtest.Sweep(t, doing(func(*simtest.World) { t.Cleanup(func() { t.Error("said at the end") }) }))
	},
	"t.Skip": func(t *testing.T) { simtest.Sweep(t, doing(func(*simtest.World) { t.SkipNow() })) },
	"dies": func(t *testing.T) {
		simtest.Sweep(t, doing(func(*simtest.World) { _ = syscall.Kill(os.Getpid(), syscall.SIGKILL) }))
	},
	"diverges": func(t *testing.T) {
		simtest.Sweep(t, doing(func(w *simtest.World) { w.Start(fmt.Sprint("pid-", os.Getpid()), idle).Kill() }))
	},
	"renamed": func(t *testing.T) {
		t.Run(fmt.Sprint(os.Getpid()), func(t *testing.T) { simtest.Sweep(t, few(diary(faults.Kill))) })
	},
	"two calls": func(t *testing.T) {
		simtest.Sweep(t, few(diary(faults.Kill)))
		t.Run("inner", func(t *testing.T) { simtest.Sweep(t, diary(faults.PowerLoss)) })
	},
	"late faults": func(t *testing.T) {
		test := few(hosting(idle, nil))
		test.Plan = func(*rand.Rand) faults.Plan {
			return faults.Plan{{At: time.Hour, Kind: faults.Kill, Nodes: []string{"node"}}}
		}
		simtest.Sweep(t, test)
	},
	"reached by one seed": func(t *testing.T) {
		test := few(doing(func(w *simtest.World) {
			if w.Rand("").Uint64() == sim.Stream(3, "").Uint64() {
				common.Reach()
			}
		}))
		test.MustReach = []string{"test: common"}
		simtest.Sweep(t, test)
	},
	"unreached": func(t *testing.T) {
		test := few(doing(func(*simtest.World) { common.Reach(); common.Reach() }))
		test.MustReach = []string{"test: common", "test: impossible", "test: misspelt"}
		simtest.Sweep(t, test)
	},
	"aimed": func(t *testing.T) {
		simtest.Sweep(t, simtest.Test{
			Plan: func(*rand.Rand) faults.Plan {
				return faults.Plan{{At: time.Second, Kind: faults.Kill, Role: "test: common"}}
			},
			Run: func(w *simtest.World) error {
				w.Start("leader", func(context.Context, nodes.Env) error { common.Reach(); select {} })
				sane.Check(len(w.Inject(minute)) == 0)
				return nil
			},
		})
	},
	"rapid": func(t *testing.T) {
		fault := rapid.Custom(func(t *rapid.T) faults.Fault {
			return faults.Fault{
				At:    time.Duration(rapid.IntRange(1, 50).Draw(t, "second")) * time.Second,
				Kind:  rapid.SampledFrom([]faults.Kind{faults.Kill, faults.Pause, faults.PowerLoss}).Draw(t, "kind"),
				Nodes: []string{"writer"},
			}
		})
		testkit.Check(t, func(t *rapid.T) {
			testkit.Must(t, simtest.Try(diary(), rapid.Uint64().Draw(t, "seed"), rapid.SliceOfN(fault, 0, 20).Draw(t, "plan")))
		})
	},
	"no bug":      func(t *testing.T) { _ = simtest.Find(t, few(diary(faults.Kill)), "") },
	"another bug": func(t *testing.T) { _ = simtest.Find(t, few(hosting(idle, errors.New("this"))), "that") },
	"no file":     func(t *testing.T) { _ = simtest.Replay(t, diary(), "missing.json") },
}

func few(test simtest.Test) simtest.Test {
	test.Seeds = 3
	return test
}

func TestSubject(t *testing.T) {
	if *subject == "" {
		t.Skip("other tests run this one")
	}
	subjects[*subject](t)
}

// runSubject runs a subject in dir. An argument that is not a flag sets a variable.
func runSubject(t *testing.T, dir, name string, args ...string) (output string, passed bool) {
	t.Helper()
	exe, err := os.Executable()
	testkit.Must(t, err)
	cmd := exec.CommandContext(t.Context(), exe, "-test.v", "-test.run", "^TestSubject$", "-unused", "-subject", name)
	cmd.Dir = dir
	cmd.Env = slices.DeleteFunc(cmd.Environ(), func(v string) bool { return strings.HasPrefix(v, "KILN_") })
	for _, arg := range args {
		if strings.HasPrefix(arg, "-") {
			cmd.Args = append(cmd.Args, arg)
		} else {
			cmd.Env = append(cmd.Env, arg)
		}
	}
	out, err := cmd.CombinedOutput()
	return string(out), err == nil
}

func mustMatch(t *testing.T, output, pattern string) []string {
	t.Helper()
	found := regexp.MustCompile(pattern).FindStringSubmatch(output)
	if found == nil {
		t.Fatalf("nothing matches %s in:\n%s", pattern, output)
	}
	return found
}

func TestWhatMustNotPass(t *testing.T) {
	for name, want := range map[string]string{
		"t.Error":     `seed 1 failed: .*\n.*said through t`,
		"t.Fatal":     `seed 1 failed: .*\n.*said through t`,
		"cleanup":     `seed 1 failed: .*\n.*said at the end`,
		"t.Skip":      `no verdict: Test.Run ended without returning`,
		"dies":        `no verdict: the process of the run ended early: signal: killed`,
		"diverges":    `no verdict: two runs of the seed differ.*\n.*event 1 is .*pid-\d+ kill.*pid-\d+ kill`,
		"renamed":     `no verdict: .* did not reach its call`,
		"two calls":   `TestSubject has already called`,
		"late faults": `no fault took effect`,
		"unreached": `reached 6 times in 3 seeds: "test: common"\n(.*\n)*.*never reached: "test: impossible"\n(.*\n)*` +
			`.*no seed reached "test: impossible".*\n.*names "test: misspelt", but no assertion`,
		"aimed":       `failed: .*test: sane(.*\n)*.*which happened as:\n.*kill of leader`,
		"rapid":       `the diary was lost\n.*with 1 fault:\n.*at 1s, power-loss`,
		"no bug":      `none of 3 seeds failed`,
		"another bug": `none of 3 seeds failed with "that"\n.*3 did not pass either; the first: seed 1 failed: this`,
		"no file":     `missing.json: no such file`,

		"the parent's t.Error": `seed 1 failed: .*\n.*said through the parent`,
	} {
		t.Run(name, func(t *testing.T) {
			output, passed := runSubject(t, t.TempDir(), name)
			if mustMatch(t, output, want); passed {
				t.Errorf("it passed:\n%s", output)
			}
		})
	}
}

func TestAShardIsHeldToWhatTheWholeSweepMustShow(t *testing.T) {
	for _, c := range []struct {
		subject, want string
		passes        bool
	}{
		{"unreached", `no seed reached "test: impossible"`, false},
		{"late faults", `no fault took effect`, false},
		{"reached by one seed", `goes on with the seeds of the others\n.*3 seeds passed`, true},
	} {
		output, passed := runSubject(t, t.TempDir(), c.subject, "-kiln.shard=2/2")
		if mustMatch(t, output, c.want); passed != c.passes {
			t.Errorf("%s:\n%s", c.subject, output)
		}
	}
}

func TestOptions(t *testing.T) {
	for _, c := range []struct {
		args, want string
		passes     bool
	}{
		{"", `3 seeds passed; \d+ of \d+ faults took effect`, true},
		{"KILN_SEEDS=4", `4 seeds passed`, true},
		{"KILN_SEEDS=4 -kiln.seeds=10-19 -kiln.shard=2/2", `5 seeds passed`, true},
		{"-kiln.shard=4/4", `shard 4/4 has none`, true},
		{"-kiln.budget=1ns", `1 seed passed`, true},
		{"-kiln.seed=0 -kiln.log", `(?s)starting.*seed 0 passed.*report: `, true},
		{"-kiln.seed=5 -kiln.trace", `writer kill`, true},
		{"KILN_SEEDS=0", `KILN_SEEDS=0: want a number of seeds`, false},
		{"-kiln.replay=", `-kiln.replay has no value`, false},
	} {
		output, passed := runSubject(t, t.TempDir(), "good", strings.Fields(c.args)...)
		if mustMatch(t, output, c.want); passed != c.passes {
			t.Errorf("with %s:\n%s", c.args, output)
		}
	}
}

func TestAFailureIsSavedAndReplays(t *testing.T) {
	dir := t.TempDir()
	first, passed := runSubject(t, dir, "buggy")
	failure := mustMatch(t, first, `seed \d+ failed: the diary was lost\n *with 1 fault:\n.*power-loss of writer.*\n`)[0]
	mustMatch(t, first, `shrunk from the \d\d faults`)
	file := mustMatch(t, first, `replay: go test -C \S+ .*-run '\^TestSubject\$' -kiln.replay=(\S+) -args -unused -subject buggy\n`)[1]
	page, err := os.ReadFile(mustMatch(t, first, `report: (.*)`)[1])
	if passed || err != nil || !strings.Contains(string(page), "the diary was lost") {
		t.Fatalf("%v\n%s", err, first)
	}

	again, passed := runSubject(t, dir, "buggy", "-kiln.replay="+file)
	if passed || !strings.Contains(again, failure) || strings.Contains(again, "warning") {
		t.Errorf("first:\n%s\nreplayed:\n%s", first, again)
	}

	saved, err := os.ReadFile(filepath.Join(dir, file))
	testkit.Must(t, err)
	for _, edit := range [][3]string{
		{`"power-loss"`, `"kill"`, `seed \d+ passed\n *warning: this is not the run that was saved`},
		{`"TestSubject"`, `"TestOther"`, `is a run of TestOther; replay it with\n.*'\^TestOther\$'`},
	} {
		testkit.Must(t, os.WriteFile(filepath.Join(dir, "edited.json"), []byte(strings.Replace(string(saved), edit[0], edit[1], 1)), 0o600))
		output, _ := runSubject(t, dir, "buggy", "-kiln.replay=edited.json")
		mustMatch(t, output, edit[2])
	}
}
