package sweep

import (
	"context"
	"errors"
	"io"
	"os"
	"strings"

	"github.com/kilnsim/kiln/internal/diverge"
	"github.com/kilnsim/kiln/internal/scenarios"
)

// runTwice withholds a pass from a trial that does not repeat, since no replay of it could
// be trusted. The second process collects its garbage more often, to shake out any
// dependence on that.
func (t Twin) runTwice(ctx context.Context, trial scenarios.Trial) scenarios.Result {
	var results [2]scenarios.Result
	var traces [2]io.Reader
	for i, env := range [][]string{nil, {"GOGC=150"}} {
		trace, err := os.CreateTemp("", "kiln-trace-")
		if err != nil {
			return noVerdict(scenarios.NoVerdict(trial), "the trace cannot be kept", err.Error())
		}
		defer trace.Close()
		if err = os.Remove(trace.Name()); err == nil { // so that it goes however this process ends
			results[i] = t.start(ctx, Job{Trial: trial, Trace: true}, trace, env...)
			_, err = trace.Seek(0, io.SeekStart)
		}
		if err = errors.Join(err, ctx.Err()); err != nil {
			return noVerdict(scenarios.NoVerdict(trial), "the trace cannot be kept", err.Error())
		}
		if results[i].Verdict != scenarios.Pass && i == 0 {
			// The verdict stands whatever another run says. That is only for its standard error.
			again := t.start(ctx, Job{Trial: trial}, nil)
			if again.Violation == results[0].Violation {
				results[0].Detail = again.Detail
			} else {
				results[0].Detail = strings.TrimSpace("A second run did not repeat this one.\n" + results[0].Detail)
			}
			return results[0]
		}
		traces[i] = trace
	}
	difference := diverge.First(traces[0], traces[1])
	if difference == "" && results[1].Verdict != scenarios.Pass {
		difference = "the same events passed once, and then gave: " + results[1].Violation
	}
	if difference != "" {
		return noVerdict(results[0], "divergence", difference)
	}
	return results[0]
}

func noVerdict(r scenarios.Result, cause, particulars string) scenarios.Result {
	r.Verdict, r.Cause, r.Violation = scenarios.Unknown, cause, cause+": "+particulars
	return r
}
