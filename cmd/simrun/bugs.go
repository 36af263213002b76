package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/kilnsim/kiln/internal/bugs"
	"github.com/kilnsim/kiln/internal/cli"
	"github.com/kilnsim/kiln/internal/scenarios"
)

type bugsFlags struct {
	sweepFlags
	budget     string
	json, list bool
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
	f.add(cmd)
	flags := cmd.Flags()
	flags.StringVar(&f.budget, "budget", "60s", "give up on a bug once its runs add up to `D` of real time")
	flags.BoolVar(&f.json, "json", false, "print one JSON object for each bug")
	flags.BoolVar(&f.list, "list", false, "describe the bugs, and run nothing")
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
	Report    string `json:"report,omitempty"`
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
			if bug.Nearest != "" {
				fmt.Fprintf(stdout, "%48s Nearest harmful form: %s\n", "", bug.Nearest)
			}
		}
		return nil
	}
	clean, err := prepare(ctx, "", cmd.ErrOrStderr())
	if err != nil {
		return err
	}
	caught := 0
	for _, bug := range chosen {
		result, err := f.hunt(ctx, bug, budget, clean)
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
	budget, err = parseBudget(f.budget)
	if err := cmp.Or(err, f.validate()); err != nil {
		return nil, 0, err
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

func (f *bugsFlags) hunt(ctx context.Context, bug bugs.Bug, budget time.Duration, clean runner) (bugResult, error) {
	scenario, err := scenarios.Load(bug.Scenario)
	if err != nil {
		return bugResult{}, err
	}
	planted, err := prepare(ctx, bug.Name, clean.stderr)
	if err != nil {
		return bugResult{}, err
	}
	outcome := bugs.Hunt{Bug: bug.Name, Scenario: scenario, Planted: planted.Twin, Clean: clean.Twin, Jobs: f.jobs, Budget: budget}.Run(ctx)
	for _, run := range outcome.Unplanted {
		clean.save(ctx, f.out, run.Trial, &run.Result)
		fmt.Fprintf(clean.stderr, "simrun: warning: this seed fails without %s too, so it is no catch:\n%s", bug.Name, describe(clean.stderr, run.Result))
	}
	r := bugResult{Name: bug.Name, Scenario: bug.Scenario, Seed: outcome.Seed, WallSeconds: outcome.Spent.Seconds()}
	if run := outcome.Catch; run != nil {
		planted.save(ctx, f.out, run.Trial, &run.Result)
		r.Caught, r.Check, r.Violation, r.Replay, r.Report = true, run.Check(), run.Result.Violation, run.Result.Replay, run.Result.Report
	}
	return r, nil
}

func (r bugResult) print(out io.Writer, asJSON bool) error {
	if asJSON {
		return json.NewEncoder(out).Encode(r)
	}
	text := fmt.Sprintf("%s %s: not caught by %d seeds of %s, in %.1fs\n", cli.Red.Paint(out, "MISSED"), r.Name, r.Seed, r.Scenario, r.WallSeconds)
	if r.Caught {
		text = fmt.Sprintf("%s %s: by seed %d of %s, in %.1fs\n  %s\n", cli.Green.Paint(out, "CAUGHT"), r.Name, r.Seed, r.Scenario, r.WallSeconds, printable(r.Violation))
	}
	if r.Report != "" {
		text += "  report: " + printable(r.Report) + "\n"
	}
	if r.Replay != "" {
		text += "  replay: " + printable(command("replay", r.Replay)) + "\n"
	}
	_, err := io.WriteString(out, text)
	return err
}
