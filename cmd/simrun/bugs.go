package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/kilnsim/kiln"
	"github.com/kilnsim/kiln/internal/bugs"
	"github.com/kilnsim/kiln/internal/sweep"
	"github.com/kilnsim/kiln/internal/twin"
	"github.com/kilnsim/kiln/internal/yamlfile"
	"github.com/kilnsim/kiln/scenarios"
)

type bugsFlags struct {
	budget, out string
	jobs        int
	json, list  bool
}

func bugsCommand() *cobra.Command {
	var f bugsFlags
	cmd := &cobra.Command{
		Use:   "bugs [NAME...]",
		Short: "Plant each known bug, and report whether its scenario catches it",
		Example: "  simrun bugs\n" +
			"  simrun bugs --list\n" +
			"  simrun bugs ack-before-sync unfenced-log --json",
		ValidArgs: bugs.Names(),
		RunE:      f.run,
	}
	flags := cmd.Flags()
	flags.StringVar(&f.budget, "budget", "60s", "give up on a bug once its runs add up to `D` of real time")
	flags.IntVar(&f.jobs, "jobs", runtime.GOMAXPROCS(0), "run `N` seeds at once")
	flags.BoolVar(&f.json, "json", false, "print one JSON object for each bug")
	flags.BoolVar(&f.list, "list", false, "describe the bugs, and run nothing")
	flags.StringVar(&f.out, "out", "simrun-out", "save replay files in `DIR`")
	cmd.MarkFlagsMutuallyExclusive("json", "list")
	return cmd
}

// A bugResult is what came of planting one bug.
type bugResult struct {
	Name        string  `json:"name"`
	Caught      bool    `json:"caught"`
	Seed        uint64  `json:"seed"`         // that caught it, or else the last one tried
	WallSeconds float64 `json:"wall_seconds"` // of the runs up to that one, added up
	Scenario    string  `json:"scenario"`

	// These are set if it was caught.
	Check     string `json:"check,omitempty"`
	Violation string `json:"violation,omitempty"`
	Replay    string `json:"replay,omitempty"`
}

func (f *bugsFlags) run(cmd *cobra.Command, names []string) error {
	chosen, budget, err := f.parse(names)
	if err != nil {
		return err
	}
	ctx, stdout := cmd.Context(), cmd.OutOrStdout()
	if f.list {
		for _, bug := range chosen {
			fmt.Fprintf(stdout, "%-27s %-20s %s\n", bug.Name, bug.Scenario, bug.Description)
		}
		return nil
	}
	caught := 0
	for _, bug := range chosen {
		result, err := f.hunt(ctx, bug, budget, cmd.ErrOrStderr())
		if ctx.Err() != nil {
			err = errors.New("interrupted")
		} else if err == nil {
			err = result.print(stdout, f.json)
		}
		if err != nil {
			return exit{exitNoVerdict, err}
		}
		if result.Caught {
			caught++
		}
	}
	if len(chosen) > 1 && !f.json {
		fmt.Fprintf(stdout, "%d of %d caught\n", caught, len(chosen))
	}
	if caught < len(chosen) {
		return exit{status: exitFail}
	}
	return nil
}

func (f *bugsFlags) parse(names []string) (chosen []bugs.Bug, budget time.Duration, err error) {
	if budget, err = yamlfile.ParseDuration(f.budget, time.Millisecond, 10_000*time.Hour); err != nil {
		return nil, 0, fmt.Errorf("--budget %w", err)
	}
	if f.jobs < 1 || f.jobs > maxJobs {
		return nil, 0, fmt.Errorf("--jobs must be from 1 to %d, not %d", maxJobs, f.jobs)
	}
	if info, err := os.Stat(f.out); f.out == "" || err == nil && !info.IsDir() || err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, 0, fmt.Errorf("--out %q cannot be a directory", f.out)
	}
	if len(names) == 0 {
		names = bugs.Names()
	}
	for _, name := range names {
		bug, err := bugs.Find(name)
		if err != nil {
			return nil, 0, err
		}
		chosen = append(chosen, bug)
	}
	return chosen, budget, nil
}

func (f *bugsFlags) hunt(ctx context.Context, bug bugs.Bug, budget time.Duration, stderr io.Writer) (bugResult, error) {
	scenario, err := scenarios.Load(bug.Scenario)
	if err != nil {
		return bugResult{}, err
	}
	build, err := sweep.ThisBuild(kiln.Source())
	if err != nil {
		return bugResult{}, err
	}
	clean, err := twin.OfCommand(ctx, kiln.Source(), "./cmd/simrun", stderr)
	if err != nil {
		return bugResult{}, err
	}
	planted, err := bug.Twin(ctx, kiln.Source(), stderr)
	if err != nil {
		return bugResult{}, err
	}
	outcome := bugs.Hunt{
		Bug: bug.Name, Scenario: scenario, Planted: sweep.Twin(planted), Clean: sweep.Twin(clean), Jobs: f.jobs, Budget: budget,
	}.Run(ctx)

	save := func(run bugs.Run) string {
		path, err := sweep.SaveReplay(f.out, run.Trial, run.Result, build)
		if err != nil {
			fmt.Fprintf(stderr, "simrun: cannot save the replay file of seed %d: %v\n", run.Trial.Seed, err)
			return ""
		}
		return path
	}
	for _, run := range outcome.Unplanted {
		run.Result.Replay = save(run)
		fmt.Fprintf(stderr, "simrun: warning: this seed fails without %s too, so it is no catch:\n%s", bug.Name, describe(run.Result))
	}
	result := bugResult{Name: bug.Name, Scenario: bug.Scenario, Seed: uint64(outcome.Runs), WallSeconds: outcome.Spent.Seconds()}
	if run := outcome.Catch; run != nil {
		result.Caught, result.Check, result.Violation, result.Replay = true, run.Check(), run.Result.Violation, save(*run)
	}
	return result, nil
}

func (r bugResult) print(out io.Writer, asJSON bool) error {
	if asJSON {
		return json.NewEncoder(out).Encode(r)
	}
	text := fmt.Sprintf("MISSED %s: not caught by %d seeds of %s, in %.1fs\n", r.Name, r.Seed, r.Scenario, r.WallSeconds)
	if r.Caught {
		text = fmt.Sprintf("CAUGHT %s: by seed %d of %s, in %.1fs\n  %s\n", r.Name, r.Seed, r.Scenario, r.WallSeconds, printable(r.Violation))
	}
	if path := r.Replay; path != "" {
		if strings.HasPrefix(path, "-") {
			path = "./" + path
		}
		text += fmt.Sprintf("  replay: %s replay %s\n", invocation(), printable(shellQuote(path)))
	}
	_, err := io.WriteString(out, text)
	return err
}
