package simtest

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"iter"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"sync"
	"time"
)

const (
	byTesting = "the test failed in its own process, through its *testing.T or the race detector"

	// shownOutput is how much of the end of a worker's output explains a bad run.
	shownOutput = 8 << 10
)

// slots bounds the workers of all the tests in this process.
var slots = make(chan struct{}, runtime.GOMAXPROCS(0))

// packageDir is where the test binary started, whatever a test does later. If it
// cannot be known it is empty, which means the current directory.
var packageDir, _ = os.Getwd()

// launch does a job in a new process.
func (s *session) launch(ctx context.Context, j job) outcome {
	slots <- struct{}{}
	defer func() { <-slots }()
	dir, err := os.MkdirTemp(s.scratch, "")
	defer os.RemoveAll(dir)
	if j.Test = s.t.Name(); err == nil {
		err = writeGob(filepath.Join(dir, jobFile), j)
	}
	if err != nil {
		return outcome{}.unknown(err.Error())
	}
	var output bytes.Buffer
	cmd := s.workerCommand(ctx, dir)
	cmd.Stdout, cmd.Stderr = &output, &output
	exit := cmd.Run()
	keepCoverage(dir)

	said := withoutChatter(output.String())
	if j.Log || j.Trace {
		fmt.Fprintln(s.t.Output(), said)
	}
	if len(said) > shownOutput {
		said = "…" + strings.ToValidUTF8(said[len(said)-shownOutput:], "")
	}
	var o outcome
	switch err := readGob(filepath.Join(dir, outcomeFile), &o); {
	case err != nil && exit == nil:
		return outcome{}.unknown("in a new process, the test did not reach its call of simtest; it must have the same name and take the same path each time\n" + said)
	case err != nil:
		return outcome{}.unknown(fmt.Sprintf("the process of the run ended early: %v\n%s", exit, said))
	case (o.Verdict == pass || o.Cause == byTesting) && strings.Contains(output.String(), "WARNING: DATA RACE"):
		return o.failed("race", "the race detector found a data race\n"+said)
	case o.Cause == byTesting, o.Verdict == pass && strings.Contains(output.String(), "--- FAIL: "+j.Test+" ("):
		return o.failed(byTesting, byTesting+"\n"+said)
	}
	return o
}

func (s *session) workerCommand(ctx context.Context, dir string) *exec.Cmd {
	// This name stays with the binary even if another "go test" rebuilds it.
	exe := "/proc/self/exe"
	if runtime.GOOS != "linux" {
		exe, _ = os.Executable() // an empty name fails when it is run
	}
	args := []string{"-test.run=" + runPattern(s.t.Name())}
	if deadline, ok := s.t.Deadline(); ok {
		args = append(args, "-test.timeout="+max(time.Until(deadline), time.Second).String())
	}
	if coverageDir() != "" {
		args = append(args, "-test.gocoverdir="+dir)
	}
	cmd := exec.CommandContext(ctx, exe, append(args, ownArgs(os.Args[1:])...)...)
	cmd.Dir = packageDir
	// Only one goroutine runs at a time, so a second processor would only spin.
	// Settings in the environment come later, and win.
	cmd.Env = append([]string{"GOMAXPROCS=1", "GORACE=atexit_sleep_ms=0"}, os.Environ()...)
	cmd.Env = append(cmd.Env, jobVariable+"="+dir, "TMPDIR="+dir) // a worker that is killed tidies nothing
	return cmd
}

// runPattern is the value of -run that selects one test.
func runPattern(name string) string {
	return "^" + strings.ReplaceAll(regexp.QuoteMeta(name), "/", "$/^") + "$"
}

// ownArgs returns the arguments that may change what a test does: -test.short,
// and those that belong to neither package testing nor this one.
func ownArgs(args []string) (own []string) {
	for i := 0; i < len(args); i++ {
		name, _, joined := strings.Cut(strings.TrimLeft(args[i], "-"), "=")
		f := flag.Lookup(name)
		if f == nil || !strings.HasPrefix(args[i], "-") {
			return append(own, args[i:]...) // the flags have ended
		}
		start := i
		if b, ok := f.Value.(interface{ IsBoolFlag() bool }); !joined && (!ok || !b.IsBoolFlag()) {
			i++
		}
		if name == "test.short" || !strings.HasPrefix(name, "test.") && !strings.HasPrefix(name, "kiln.") {
			own = append(own, args[start:min(i+1, len(args))]...)
		}
	}
	return own
}

var chatter = regexp.MustCompile(`(?m)^(PASS|FAIL|coverage: .*| *--- FAIL: .*)\n`)

// withoutChatter drops the lines that package testing adds to a worker's output.
func withoutChatter(output string) string {
	return strings.TrimRight(chatter.ReplaceAllString(output, ""), "\n")
}

// coverageDir is where "go test -cover" collects counts, or empty.
func coverageDir() string { return flag.Lookup("test.gocoverdir").Value.String() }

// keepCoverage adds a worker's counts to this process's. A worker that wrote them
// there itself would also read those of all the workers before it.
func keepCoverage(dir string) {
	if into := coverageDir(); into != "" {
		counts, _ := filepath.Glob(filepath.Join(dir, "covcounters.*"))
		for _, path := range counts {
			if data, err := os.ReadFile(path); err == nil {
				_ = os.WriteFile(filepath.Join(into, filepath.Base(path)), data, 0o600) // at worst, coverage reads low
			}
		}
	}
}

// inParallel yields each trial with the outcome of do, in the order given. It
// keeps every slot busy, and leaves no worker behind.
func inParallel(ctx context.Context, trials iter.Seq[trial], do func(context.Context, trial) outcome) iter.Seq2[trial, outcome] {
	type started struct {
		trial
		outcome chan outcome
	}
	return func(yield func(trial, outcome) bool) {
		ctx, cancel := context.WithCancel(ctx)
		var tasks sync.WaitGroup
		defer tasks.Wait()
		defer cancel()
		var queue []started
		for tr := range trials {
			next := started{tr, make(chan outcome, 1)}
			tasks.Go(func() { next.outcome <- do(ctx, tr) })
			if queue = append(queue, next); len(queue) == 2*cap(slots) {
				if !yield(queue[0].trial, <-queue[0].outcome) {
					return
				}
				queue = queue[1:]
			}
		}
		for _, s := range queue {
			if !yield(s.trial, <-s.outcome) {
				return
			}
		}
	}
}
