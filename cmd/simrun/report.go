package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"

	"github.com/kilnsim/kiln/scenarios"
)

// A report prints results as they come, and sums them up.
type report struct {
	out      io.Writer
	json     bool
	bar      *progressbar.ProgressBar // nil unless standard error is a terminal
	started  time.Time
	verdicts map[scenarios.Verdict]int
	runs     int
	seconds  float64 // simulated
}

// newReport takes the number of runs to come, or -1.
func newReport(out io.Writer, asJSON bool, runs int64) *report {
	r := &report{out: out, json: asJSON, started: time.Now(), verdicts: map[scenarios.Verdict]int{}}
	if runs != 1 && term.IsTerminal(int(os.Stderr.Fd())) {
		r.bar = progressbar.NewOptions64(runs, progressbar.OptionSetWriter(os.Stderr), progressbar.OptionShowCount(),
			progressbar.OptionClearOnFinish(), progressbar.OptionSetRenderBlankState(true))
	}
	return r
}

func (r *report) add(result scenarios.Result) (err error) {
	r.runs++
	r.verdicts[result.Verdict]++
	r.seconds += result.SimSeconds
	if r.bar != nil {
		_ = r.bar.Clear() // a bar that cannot be drawn is no loss
		defer func() { _ = r.bar.Add(1) }()
	}
	if r.json {
		err = json.NewEncoder(r.out).Encode(result)
	} else {
		_, err = io.WriteString(r.out, describe(result))
	}
	if err != nil {
		return exit{exitNoVerdict, fmt.Errorf("writing the results: %w", err)}
	}
	return nil
}

func describe(result scenarios.Result) string {
	faults := 0
	for _, n := range result.Faults {
		faults += n
	}
	var b strings.Builder
	line := func(format string, args ...any) { b.WriteString(printable(fmt.Sprintf(format, args...)) + "\n") }
	line("%s %s seed %d: %d operations, %d faults, %.1fs simulated in %.2fs, fingerprint %s",
		strings.ToUpper(string(result.Verdict)), result.Scenario, result.Seed,
		result.OpsOK, faults, result.SimSeconds, result.WallSeconds, result.Fingerprint)
	if result.Verdict == scenarios.Pass {
		return b.String()
	}
	line("  %s", result.Violation)
	for text := range strings.Lines(result.Detail) {
		line("    %s", strings.TrimRight(text, "\n"))
	}
	if len(result.Timeline) > 0 {
		line("  faults:")
	}
	for _, fault := range result.Timeline {
		line("    %s", fault)
	}
	if path := result.Replay; path != "" {
		if strings.HasPrefix(path, "-") {
			path = "./" + path
		}
		line("  replay: %s replay %s", invocation(), shellQuote(path))
	}
	return b.String()
}

// finish returns the exit that the results call for. A failure outranks a doubt.
func (r *report) finish(ctx context.Context) error {
	if r.bar != nil {
		_ = r.bar.Clear()
	}
	if r.runs > 1 && !r.json {
		fmt.Fprintf(r.out, "%d passed, %d failed, %d unknown; %.0fs simulated in %.1fs\n", r.verdicts[scenarios.Pass],
			r.verdicts[scenarios.Fail], r.verdicts[scenarios.Unknown], r.seconds, time.Since(r.started).Seconds())
	}
	switch {
	case r.verdicts[scenarios.Fail] > 0:
		return exit{status: exitFail}
	case ctx.Err() != nil:
		return exit{exitNoVerdict, errors.New("interrupted")}
	case r.verdicts[scenarios.Unknown] > 0:
		return exit{status: exitNoVerdict}
	}
	return exit{status: exitPass}
}

// invocation is how to run this program again. Under "go run", the binary itself
// is temporary.
func invocation() string {
	if strings.Contains(os.Args[0], string(filepath.Separator)+"go-build") {
		return "go run ./cmd/simrun"
	}
	return shellQuote(os.Args[0])
}

var plainWord = regexp.MustCompile(`^[\w./:@+,-]+$`)

func shellQuote(word string) string {
	if plainWord.MatchString(word) {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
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
