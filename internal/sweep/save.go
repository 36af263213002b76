package sweep

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/kilnsim/kiln/internal/report"
	"github.com/kilnsim/kiln/internal/scenarios"
)

// SaveReport runs a trial again to write its report, beside its replay file, and returns
// the path. command is how to replay it.
func (t Twin) SaveReport(ctx context.Context, trial scenarios.Trial, result scenarios.Result, command string) (string, error) {
	path := strings.TrimSuffix(result.Replay, ".json") + ".html"
	again := t.Run(ctx, Job{Trial: trial, Report: path, Replay: command}, nil)
	if again.ReportError != "" {
		return "", errors.New(again.ReportError)
	}
	if info, err := os.Stat(path); err == nil && info.Size() > 0 && again.Verdict == result.Verdict && again.Violation == result.Violation {
		return path, nil
	}
	// The verdict was not the worker's own, as after a data race or a divergence, or it has died.
	var page bytes.Buffer
	err := report.Write(&page, report.Run{
		Title: fmt.Sprintf("%s, seed %d", result.Scenario, result.Seed), Verdict: string(result.Verdict),
		Headline: "The run could not be repeated for this report, which has only its verdict.", Violation: result.Violation, Detail: result.Detail,
		Commands: []report.Fact{{Name: "Replay", Value: command}},
	})
	if err != nil {
		return "", err
	}
	return path, report.Save(path, page.Bytes())
}
