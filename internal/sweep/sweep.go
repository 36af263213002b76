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
	"strings"
	"sync"

	"github.com/kilnsim/kiln/scenarios"
	"github.com/kilnsim/kiln/sim"
)

// WorkerArg is the argument with which a twin must call Work.
const WorkerArg = "worker"

const (
	raceExitCode = 66

	// lookahead is how many results may wait behind a slow trial.
	lookahead = 256
)

// A Job is a trial, and which of its narratives to write to standard error.
type Job struct {
	Trial      scenarios.Trial
	Log, Trace bool
}

// Work runs the Job on in, and writes its result to out.
func Work(in io.Reader, out, narrative io.Writer) error {
	var job Job
	if err := json.NewDecoder(in).Decode(&job); err != nil {
		return fmt.Errorf("reading the job: %w", err)
	}
	var output scenarios.Output
	if job.Log {
		output.Log = func(r sim.Record) { fmt.Fprintln(narrative, r) }
	}
	if job.Trace {
		output.Trace = narrative
	}
	return json.NewEncoder(out).Encode(job.Trial.Run(output))
}

// A Twin is the path of a binary on the deterministic runtime.
type Twin string

// Run runs one job in a new process.
func (t Twin) Run(ctx context.Context, job Job, narrative io.Writer) scenarios.Result {
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, string(t), WorkerArg)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if job.Log || job.Trace {
		cmd.Stderr = narrative
	}
	// Only one goroutine runs at a time, so a second processor would only spin.
	// The user's own settings come later, and win.
	cmd.Env = append([]string{"GOMAXPROCS=1", "GOGC=400", "GOMEMLIMIT=400MiB", "GORACE=atexit_sleep_ms=0"}, os.Environ()...)
	input, err := json.Marshal(job)
	if err == nil {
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
	case err != nil:
		result.Verdict, result.Violation = scenarios.Unknown, fmt.Sprintf("the worker process failed: %v", err)
	default:
		result.Verdict, result.Violation = scenarios.Unknown, fmt.Sprintf("the worker's answer is unreadable: %v", decodeErr)
	}
	result.Detail = strings.TrimSpace(string(stderr.Bytes()[:min(stderr.Len(), 16<<10)]))
	return result
}

// RunAll runs up to jobs trials at once, and yields each with its result in the
// order given. When ctx ends it kills the workers and yields no more.
func (t Twin) RunAll(ctx context.Context, trials iter.Seq[scenarios.Trial], jobs int) iter.Seq2[scenarios.Trial, scenarios.Result] {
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
			for trial := range trials {
				s := started{trial, make(chan scenarios.Result, 1)}
				select {
				case queue <- s:
				case <-ctx.Done():
					return
				}
				tasks.Go(func() {
					s.result <- t.Run(ctx, Job{Trial: trial}, nil)
					<-slots
				})
				if slots <- struct{}{}; ctx.Err() != nil {
					return
				}
			}
		})
		for s := range queue {
			result := <-s.result
			if ctx.Err() != nil && result.Verdict == scenarios.Unknown || !yield(s.trial, result) {
				return
			}
		}
	}
}
