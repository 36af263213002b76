package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/kilnsim/kiln"
	"github.com/kilnsim/kiln/internal/bugs"
	"github.com/kilnsim/kiln/internal/scenarios"
	"github.com/kilnsim/kiln/internal/sweep"
	"github.com/kilnsim/kiln/internal/twin"
	"github.com/kilnsim/kiln/sim"
)

const maxJobs = 1024

// sweepFlags are those of every command that runs many trials.
type sweepFlags struct {
	jobs int
	out  string
}

func (f *sweepFlags) add(cmd *cobra.Command) {
	cmd.Flags().IntVar(&f.jobs, "jobs", runtime.GOMAXPROCS(0), "run `N` seeds at once")
	cmd.Flags().StringVar(&f.out, "out", "simrun-out", "save replay files and reports in `DIR`")
}

func (f *sweepFlags) validate() error {
	if f.jobs < 1 || f.jobs > maxJobs {
		return fmt.Errorf("--jobs must be from 1 to %d, not %d", maxJobs, f.jobs)
	}
	if info, err := os.Stat(f.out); f.out == "" || err == nil && !info.IsDir() || err != nil && !errors.Is(err, os.ErrNotExist) {
		return fmt.Errorf("--out %q cannot be a directory", f.out)
	}
	return nil
}

// A runner is the binary that workers run, and what it was built from.
type runner struct {
	sweep.Twin
	build  sweep.Build
	stderr io.Writer
}

// prepare builds the twin if need be, with the named bug planted in it unless that is empty.
func prepare(ctx context.Context, bug string, stderr io.Writer) (runner, error) {
	build, err := sweep.ThisBuild(kiln.Source())
	var path string
	switch {
	case err != nil:
	case bug != "":
		planted, unknown := bugs.Find(bug)
		if unknown != nil {
			return runner{}, unknown
		}
		path, err = planted.Twin(ctx, kiln.Source(), stderr)
	case sim.Available():
		path, err = os.Executable()
	default:
		path, err = twin.OfCommand(ctx, kiln.Source(), "./cmd/simrun", stderr)
	}
	if err != nil {
		return runner{}, exit{exitNoVerdict, err}
	}
	return runner{sweep.Twin(path), build, stderr}, nil
}

// save writes a run's replay file and its report, and puts their paths in result. Failing to
// is only worth a warning: the result still has the seed.
func (r runner) save(ctx context.Context, dir string, trial scenarios.Trial, result *scenarios.Result) {
	path, err := sweep.SaveReplay(dir, trial, *result, r.build)
	if err != nil {
		fmt.Fprintf(r.stderr, "simrun: cannot save the replay file of seed %d: %v\n", trial.Seed, err)
		return
	}
	result.Replay = path
	r.saveReport(ctx, trial, result)
}

func (r runner) saveReport(ctx context.Context, trial scenarios.Trial, result *scenarios.Result) {
	if ctx.Err() != nil {
		return
	}
	path, err := r.SaveReport(ctx, trial, *result, command("replay", result.Replay))
	if err != nil {
		result.ReportError = err.Error()
		fmt.Fprintf(r.stderr, "simrun: cannot save the report of seed %d: %v\n", trial.Seed, err)
		return
	}
	result.Report = path
}
