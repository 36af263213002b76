package main

import (
	"errors"
	"fmt"
	"log/slog"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/kilnsim/kiln/internal/scenarios"
	"github.com/kilnsim/kiln/internal/sweep"
	"github.com/kilnsim/kiln/internal/yamlfile"
)

type replayFlags struct {
	json, log, trace, report bool

	nodes             []string
	level, text, when string
}

func replayCommand() *cobra.Command {
	var f replayFlags
	cmd := &cobra.Command{
		Use:   "replay FILE",
		Short: "Run a saved replay file again",
		Example: "  simrun replay simrun-out/crash-recovery-seed7-1a2b3c.json --log\n" +
			"  simrun replay FILE --log-node 'tablet-*' --log-level warn --log-time 10s..15s",
		RunE: f.run,
	}
	flags := cmd.Flags()
	flags.BoolVar(&f.json, "json", false, "print the result as a JSON object")
	flags.BoolVar(&f.report, "report", false, "write an HTML report beside the file")
	flags.BoolVar(&f.trace, "trace", false, "write every message, file operation and fault to standard error")
	flags.BoolVar(&f.log, "log", false, "write the nodes' logs to standard error")
	flags.StringSliceVar(&f.nodes, "log-node", nil, "likewise, but only of the nodes that match these `PATTERNS`")
	flags.StringVar(&f.level, "log-level", "debug", "likewise, but only from this `LEVEL` up: debug, info, warn or error")
	flags.StringVar(&f.text, "log-text", "", "likewise, but only the lines that have this `TEXT`")
	flags.StringVar(&f.when, "log-time", "", "likewise, but only in the virtual time `A..B`")
	return cmd
}

func (f *replayFlags) filter(cmd *cobra.Command) (*sweep.LogFilter, error) {
	if !f.log && !slices.ContainsFunc([]string{"log-node", "log-level", "log-text", "log-time"}, cmd.Flags().Changed) {
		return nil, nil
	}
	filter := &sweep.LogFilter{Nodes: f.nodes, Contains: f.text, Level: slog.LevelDebug}
	if err := filter.Level.UnmarshalText([]byte(f.level)); err != nil {
		return nil, fmt.Errorf("--log-level must be debug, info, warn or error, not %q", f.level)
	}
	for _, pattern := range f.nodes {
		if _, err := path.Match(pattern, ""); err != nil {
			return nil, fmt.Errorf("--log-node %q is not a name or a pattern, such as 'tablet-*'", pattern)
		}
	}
	if f.when == "" {
		return filter, nil
	}
	from, to, _ := strings.Cut(f.when, "..")
	var err error
	if filter.From, err = yamlfile.ParseDuration(from, 0, longest); err == nil {
		filter.To, err = yamlfile.ParseDuration(to, filter.From+time.Nanosecond, longest)
	}
	if err != nil {
		return nil, fmt.Errorf("--log-time is a span such as 10s..15s, and each end %w", err)
	}
	return filter, nil
}

// loadReplay also prepares the twin that the file is for, and warns if that has changed since.
func loadReplay(cmd *cobra.Command, args []string) (*sweep.Replay, runner, error) {
	if len(args) != 1 {
		return nil, runner{}, errors.New(cmd.Name() + " needs exactly one replay file")
	}
	saved, err := sweep.LoadReplay(args[0])
	if err != nil {
		return nil, runner{}, err
	}
	r, err := prepare(cmd.Context(), saved.Bug, cmd.ErrOrStderr())
	if differences := saved.Build.Differences(r.build); err == nil && len(differences) > 0 {
		fmt.Fprintf(r.stderr, "simrun: warning: this file was saved by another build, so the run may differ: %s\n", strings.Join(differences, "; "))
	}
	return saved, r, err
}

func (f *replayFlags) run(cmd *cobra.Command, args []string) error {
	filter, err := f.filter(cmd)
	if err != nil {
		return err
	}
	saved, r, err := loadReplay(cmd, args)
	if err != nil {
		return err
	}
	ctx := cmd.Context()
	result := r.Run(ctx, sweep.Job{Trial: saved.Trial, Log: filter, Trace: f.trace}, r.stderr)
	switch {
	case len(saved.Build.Differences(r.build)) == 0 && result.Verdict == scenarios.Pass && saved.Verdict != scenarios.Pass:
		// Nothing was mended, so the failure has not gone away.
		result.Verdict, result.Cause = scenarios.Unknown, "divergence"
		result.Violation = "the same build did not repeat the saved run: the file was edited, or the simulation leaks"
	case result.Fingerprint == saved.Fingerprint:
		fmt.Fprintln(r.stderr, "simrun: the fingerprint matches the saved run")
	default:
		fmt.Fprintf(r.stderr, "simrun: warning: this is not the saved run, whose fingerprint was %q\n", saved.Fingerprint)
	}
	if result.Verdict != scenarios.Pass || f.report {
		result.Replay = args[0]
	}
	if f.report {
		r.saveReport(ctx, saved.Trial, &result)
	}
	p := newPrinter(cmd, f.json, 1)
	if err := p.add(result); err != nil {
		return err
	}
	return p.finish(ctx)
}
