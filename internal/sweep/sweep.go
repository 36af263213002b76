// Package sweep runs trials in worker processes, and saves and loads replay files.
//
// Each trial gets a new process. That costs milliseconds, and in return no trial
// can affect another, the goroutines of killed nodes are reclaimed, and a crash
// of the runtime loses one result.
package sweep

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"iter"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"

	"github.com/kilnsim/kiln/internal/scenarios"
)

const (
	raceExitCode = 66

	// lookahead is how many results may wait behind a slow trial.
	lookahead = 256
)

// A Twin is the path of a binary on the deterministic runtime. For real jobs, any simrun will do.
type Twin string

// Run runs one job.
func (t Twin) Run(ctx context.Context, job Job, narrative io.Writer) scenarios.Result {
	if job.Real != nil {
		return t.runReal(ctx, job)
	} else if job.Twice {
		return t.runTwice(ctx, job.Trial)
	}
	return t.start(ctx, job, narrative)
}

// start runs a job in a new process, with any further variables in its environment.
func (t Twin) start(ctx context.Context, job Job, narrative io.Writer, env ...string) scenarios.Result {
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, string(t), WorkerArg)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if job.Log != nil || job.Trace {
		cmd.Stderr = narrative
	}
	input, err := json.Marshal(job)
	if err == nil && job.Real != nil {
		err = runTethered(cmd, input)
	} else if err == nil {
		// Only one goroutine runs at a time, so a second processor would only spin.
		// The user's own settings come later, and win.
		cmd.Env = slices.Concat([]string{"GOMAXPROCS=1", "GOGC=400", memoryLimit(job.Trial), "GORACE=atexit_sleep_ms=0"}, os.Environ(), env)
		cmd.Stdin = bytes.NewReader(input)
		err = cmd.Run()
	}

	result := scenarios.NoVerdict(job.Trial)
	decodeErr := json.Unmarshal(stdout.Bytes(), &result)
	switch {
	case err == nil && decodeErr == nil:
		return result
	case decodeErr == nil && cmd.ProcessState.ExitCode() == raceExitCode:
		result.Verdict, result.Violation = scenarios.Fail, "race: the race detector found a data race"
		result.Cause = result.Violation
	case err != nil:
		result = noVerdict(result, "the worker process failed", err.Error())
	default:
		result = noVerdict(result, "the worker's answer is unreadable", decodeErr.Error())
	}
	result.Detail = strings.TrimSpace(string(stderr.Bytes()[:min(stderr.Len(), 16<<10)]))
	return result
}

// memoryLimit is where a worker begins to collect its garbage harder. One that is below
// what a run must keep would have it do little else.
func memoryLimit(t scenarios.Trial) string {
	const base, perTablet = 400 << 10, 120 // KiB
	return fmt.Sprintf("GOMEMLIMIT=%dKiB", base+perTablet*t.Tablets())
}

// RunAll runs up to jobs trials at once, and yields each with its result in the
// order given. When ctx ends it kills the workers, and yields only the trials that had a verdict.
func (t Twin) RunAll(ctx context.Context, trials iter.Seq[scenarios.Trial], jobs int) iter.Seq2[scenarios.Trial, scenarios.Result] {
	return t.RunJobs(ctx, func(yield func(Job) bool) {
		trials(func(trial scenarios.Trial) bool { return yield(Job{Trial: trial}) })
	}, jobs)
}

// RunJobs is RunAll for jobs that have no narrative.
func (t Twin) RunJobs(ctx context.Context, all iter.Seq[Job], jobs int) iter.Seq2[scenarios.Trial, scenarios.Result] {
	type started struct {
		trial  scenarios.Trial
		result chan scenarios.Result
	}
	return func(yield func(scenarios.Trial, scenarios.Result) bool) {
		ctx, cancel := context.WithCancel(ctx)
		var tasks sync.WaitGroup
		defer tasks.Wait()
		defer cancel()
		queue, slots := make(chan started, jobs+lookahead), make(chan struct{}, jobs)
		tasks.Go(func() {
			defer close(queue)
			slots <- struct{}{} // taken before the trial is drawn, so that a budget is judged late
			for job := range all {
				s := started{job.Trial, make(chan scenarios.Result, 1)}
				select {
				case queue <- s:
				case <-ctx.Done():
					return
				}
				tasks.Go(func() {
					s.result <- t.Run(ctx, job, nil)
					<-slots
				})
				if slots <- struct{}{}; ctx.Err() != nil {
					return
				}
			}
		})
		for s := range queue {
			result := <-s.result
			if killed := ctx.Err() != nil && result.Verdict == scenarios.Unknown; !killed && !yield(s.trial, result) {
				return
			}
		}
	}
}
