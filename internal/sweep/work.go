package sweep

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/kilnsim/kiln/internal/report"
	"github.com/kilnsim/kiln/internal/scenarios"
	"github.com/kilnsim/kiln/sim"
)

// WorkerArg is the argument with which a twin must call Work.
const WorkerArg = "worker"

// A Job is a trial, and what is wanted of it besides its result.
type Job struct {
	Trial scenarios.Trial

	// These are written to standard error.
	Log   *LogFilter
	Trace bool

	// Report is the path of an HTML page to write, if any, which gives the command Replay.
	Report, Replay string

	// Twice has the trial run in two processes, whose traces must be the same.
	Twice bool

	// Real has it run against real processes, if it is not nil. None of the above then applies.
	Real *Real
}

// A LogFilter chooses among the nodes' logs.
type LogFilter struct {
	Nodes    []string // patterns of path.Match; all if empty
	Level    slog.Level
	Contains string
	From, To time.Duration // no end if To is 0
}

func (f *LogFilter) passes(r sim.Record) bool {
	named := func(pattern string) bool { ok, _ := path.Match(pattern, r.Node); return ok }
	return r.Level >= f.Level && r.At >= f.From && (f.To == 0 || r.At <= f.To) &&
		strings.Contains(r.Text, f.Contains) && (len(f.Nodes) == 0 || slices.ContainsFunc(f.Nodes, named))
}

// Work runs the Job on in, and writes its result to out. Only a real one heeds ctx.
func Work(ctx context.Context, in io.Reader, out, narrative io.Writer) error {
	var job Job
	if err := json.NewDecoder(in).Decode(&job); err != nil {
		return fmt.Errorf("reading the job: %w", err)
	} else if job.Real != nil {
		return json.NewEncoder(out).Encode(job.Real.work(ctx, in, job.Trial))
	}
	// A trace is too long to write line by line. Logs alone are, so as to outlive a crash.
	buffered := bufio.NewWriterSize(narrative, 64<<10)
	output := scenarios.Output{Replay: job.Replay}
	if job.Trace {
		narrative, output.Trace = buffered, buffered
	}
	if job.Log != nil {
		output.Log = func(r sim.Record) {
			if job.Log.passes(r) {
				fmt.Fprintln(narrative, r)
			}
		}
	}
	var page bytes.Buffer
	if job.Report != "" {
		output.Report = &page
	}
	result := job.Trial.Run(output)
	if job.Report != "" && result.ReportError == "" {
		if err := report.Save(job.Report, page.Bytes()); err != nil {
			result.LoseReport(err)
		}
	}
	return errors.Join(buffered.Flush(), json.NewEncoder(out).Encode(result))
}
