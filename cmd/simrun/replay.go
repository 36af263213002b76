package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/kilnsim/kiln/internal/sweep"
	"github.com/kilnsim/kiln/scenarios"
)

type replayFlags struct{ json, log, trace bool }

func replayCommand() *cobra.Command {
	var f replayFlags
	cmd := &cobra.Command{
		Use:     "replay FILE",
		Short:   "Run a saved replay file again",
		Example: "  simrun replay simrun-out/crash-recovery-seed7-1a2b3c.json --log",
		RunE:    f.run,
	}
	cmd.Flags().BoolVar(&f.json, "json", false, "print the result as a JSON object")
	cmd.Flags().BoolVar(&f.log, "log", false, "write the nodes' logs to standard error")
	cmd.Flags().BoolVar(&f.trace, "trace", false, "write every message, file operation and fault to standard error")
	return cmd
}

func (f *replayFlags) run(cmd *cobra.Command, args []string) error {
	if len(args) != 1 {
		return errors.New("replay needs exactly one replay file")
	}
	saved, err := sweep.LoadReplay(args[0])
	if err != nil {
		return err
	}
	ctx, stderr := cmd.Context(), cmd.ErrOrStderr()
	worker, build, err := prepare(ctx, stderr)
	if err != nil {
		return err
	}
	differences := saved.Build.Differences(build)
	if len(differences) > 0 {
		fmt.Fprintf(stderr, "simrun: warning: this file was saved by another build, so the run may differ: %s\n", strings.Join(differences, "; "))
	}

	result := worker.Run(ctx, sweep.Job{Trial: saved.Trial, Log: f.log, Trace: f.trace}, stderr)
	switch {
	case result.Fingerprint == saved.Fingerprint:
		fmt.Fprintln(stderr, "simrun: the fingerprint matches the saved run")
	case len(differences) == 0 && result.Verdict == scenarios.Pass && saved.Verdict != scenarios.Pass:
		// Nothing was mended, so the failure has not gone away.
		result.Verdict = scenarios.Unknown
		result.Violation = "the same build did not repeat the saved run: the file was edited, or the simulation leaks"
	default:
		fmt.Fprintf(stderr, "simrun: warning: this is not the saved run, whose fingerprint was %q\n", saved.Fingerprint)
	}
	if result.Verdict != scenarios.Pass {
		result.Replay = args[0]
	}
	report := newReport(cmd.OutOrStdout(), f.json, 1)
	if err := report.add(result); err != nil {
		return err
	}
	return report.finish(ctx)
}
