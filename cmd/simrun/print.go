package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"

	"github.com/kilnsim/kiln/internal/cli"
	"github.com/kilnsim/kiln/internal/scenarios"
	"github.com/kilnsim/kiln/internal/spell"
)

// A printer prints results as they come, and sums them up.
type printer struct {
	out, stderr io.Writer
	summary     summary
	json        bool
	bar         *progressbar.ProgressBar // nil unless standard error is a terminal
	started     time.Time
	verdicts    map[scenarios.Verdict]int
	runs        int
	seconds     float64 // simulated, unless the runs are real
	real        bool
}

// newPrinter takes the number of runs to come, or -1.
func newPrinter(cmd *cobra.Command, asJSON bool, runs int64) *printer {
	p := &printer{out: cmd.OutOrStdout(), stderr: cmd.ErrOrStderr(), summary: newSummary(), json: asJSON, started: time.Now(), verdicts: map[scenarios.Verdict]int{}}
	if runs != 1 && cli.IsTerminal(os.Stderr) {
		p.bar = progressbar.NewOptions64(runs, progressbar.OptionSetWriter(os.Stderr), progressbar.OptionShowCount(),
			progressbar.OptionClearOnFinish(), progressbar.OptionSetRenderBlankState(true))
	}
	return p
}

func (p *printer) add(result scenarios.Result) (err error) {
	p.runs++
	p.summary.add(result)
	p.verdicts[result.Verdict]++
	p.seconds, p.real = p.seconds+result.SimSeconds, result.Real
	if p.bar != nil {
		_ = p.bar.Clear() // a bar that cannot be drawn is no loss
		defer func() { _ = p.bar.Add(1) }()
	}
	if p.json {
		err = json.NewEncoder(p.out).Encode(result)
	} else {
		_, err = io.WriteString(p.out, describe(p.out, result))
	}
	if err != nil {
		return exit{exitNoVerdict, fmt.Errorf("writing the results: %w", err)}
	}
	return nil
}

var colors = map[scenarios.Verdict]cli.Color{scenarios.Pass: cli.Green, scenarios.Fail: cli.Red, scenarios.Unknown: cli.Yellow}

// describe returns the text that is to be written to out.
func describe(out io.Writer, result scenarios.Result) string {
	faults := 0
	for _, n := range result.Faults {
		faults += n
	}
	var b strings.Builder
	line := func(format string, args ...any) { b.WriteString(printable(fmt.Sprintf(format, args...)) + "\n") }
	how := fmt.Sprintf("%.1fs simulated in %.2fs, fingerprint %s", result.SimSeconds, result.WallSeconds, result.Fingerprint)
	if result.Real {
		how = fmt.Sprintf("%.1fs with real processes", result.WallSeconds)
	}
	b.WriteString(colors[result.Verdict].Paint(out, strings.ToUpper(string(result.Verdict))))
	line(" %s seed %d: %d operations, %d faults, %s", result.Scenario, result.Seed, result.OpsOK, faults, how)
	if why := cmp.Or(result.Violation, result.Excused); why != "" {
		line("  %s", why)
	}
	for text := range strings.Lines(result.Detail) {
		line("    %s", strings.TrimRight(text, "\n"))
	}
	if len(result.Timeline) > 0 {
		line("  faults:")
	}
	for _, fault := range result.Timeline {
		line("    %s", fault)
	}
	for _, what := range slices.Sorted(maps.Keys(result.NotInjected)) {
		line("  not injected: %s (%s)", what, result.NotInjected[what])
	}
	for _, what := range slices.Sorted(maps.Keys(result.Unchecked)) {
		line("  not checked: %s (%s)", what, result.Unchecked[what])
	}
	if result.Kept != "" {
		line("  logs and data: %s", result.Kept)
	}
	if result.Report != "" {
		line("  report: %s", result.Report)
	} else if result.ReportError != "" {
		line("  report: none, as it could not be written whole: %s", result.ReportError)
	}
	if result.Replay != "" {
		line("  replay: %s", command("replay", result.Replay))
	} else if result.Real && result.Verdict != scenarios.Pass {
		line("  replay: none for a real run; its seed gives the same plan of faults again, but not the same timing")
	}
	return b.String()
}

// finish returns the exit that the results call for. A failure outranks a doubt.
func (p *printer) finish(ctx context.Context) error {
	if p.bar != nil {
		_ = p.bar.Clear()
	}
	if p.runs > 1 && p.json {
		p.summary.print(p.stderr)
	} else if p.runs > 1 {
		p.summary.print(p.out)
		how := fmt.Sprintf("%.0fs simulated", p.seconds)
		if p.real {
			how = "with real processes"
		}
		fmt.Fprintf(p.out, "%d passed, %d failed, %d unknown; %s in %.1fs\n", p.verdicts[scenarios.Pass],
			p.verdicts[scenarios.Fail], p.verdicts[scenarios.Unknown], how, time.Since(p.started).Seconds())
	}
	switch {
	case p.verdicts[scenarios.Fail] > 0:
		return exit{status: exitFail}
	case ctx.Err() != nil:
		return exit{exitNoVerdict, errors.New("interrupted")}
	case p.verdicts[scenarios.Unknown] > 0:
		return exit{status: exitNoVerdict}
	case p.summary.allExcused() != nil:
		return exit{exitNoVerdict, p.summary.allExcused()}
	}
	return exit{status: exitPass}
}

// command is the one that gives a file to a subcommand.
func command(subcommand, path string) string {
	if strings.HasPrefix(path, "-") {
		path = "./" + path
	}
	return fmt.Sprint(invocation(), " ", subcommand, " ", spell.Argument(path))
}

// invocation is how to run this program again. Under "go run", the binary itself
// is temporary.
func invocation() string {
	if strings.Contains(os.Args[0], string(filepath.Separator)+"go-build") {
		return "go run ./cmd/simrun"
	}
	return spell.Argument(os.Args[0])
}

// printable keeps text from a file from steering the terminal or forging a line.
func printable(text string) string {
	var b strings.Builder
	for _, r := range text {
		if unicode.IsControl(r) && r != '\t' {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		} else {
			b.WriteRune(r)
		}
	}
	return b.String()
}
