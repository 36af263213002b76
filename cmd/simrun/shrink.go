package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/kilnsim/kiln/internal/scenarios"
	"github.com/kilnsim/kiln/internal/sweep"
)

type shrinkFlags struct {
	sweepFlags
	budget string
	json   bool
}

func shrinkCommand() *cobra.Command {
	var f shrinkFlags
	cmd := &cobra.Command{
		Use:     "shrink FILE",
		Short:   "Cut a failing run's faults, clients and time, and save a smaller replay file",
		Example: "  simrun shrink simrun-out/crash-recovery-seed7-1a2b3c.json",
		RunE:    f.run,
	}
	f.add(cmd)
	cmd.Flags().StringVar(&f.budget, "budget", "5m", "settle for the smallest so far after `D` of real time")
	cmd.Flags().BoolVar(&f.json, "json", false, "print the smaller run's result as a JSON object")
	return cmd
}

func (f *shrinkFlags) run(cmd *cobra.Command, args []string) error {
	budget, err := parseBudget(f.budget)
	if err = errors.Join(err, f.validate()); err != nil {
		return err
	}
	saved, r, err := loadReplay(cmd, args)
	if err != nil {
		return err
	}
	ctx, started := cmd.Context(), time.Now()
	s := &sweep.Shrinker{Twin: r.Twin, Jobs: f.jobs, Trial: saved.Trial}
	s.Trial.Shrunk = true
	if s.Result = r.Run(ctx, sweep.Job{Trial: s.Trial}, nil); s.Result.Verdict != scenarios.Fail {
		return exit{exitNoVerdict, fmt.Errorf("there is nothing to shrink: coverage apart, the verdict of this run is %q", s.Result.Verdict)}
	}
	s.Smaller = func() { fmt.Fprintf(r.stderr, "simrun: down to %s\n", sizeOf(s.Trial)) }
	limited, cancel := context.WithTimeout(ctx, budget)
	defer cancel()
	s.Shrink(limited)
	fmt.Fprintf(r.stderr, "simrun: from %s to %s, in %d runs and %.0fs\n", sizeOf(saved.Trial), sizeOf(s.Trial), s.Runs, time.Since(started).Seconds())

	r.save(context.WithoutCancel(ctx), f.out, s.Trial, &s.Result)
	p := newPrinter(cmd, f.json, 1)
	if err := p.add(s.Result); err != nil {
		return err
	}
	return p.finish(ctx)
}

func sizeOf(t scenarios.Trial) string {
	clients := -len(t.Idle)
	for _, names := range t.Clients() {
		clients += len(names)
	}
	return fmt.Sprintf("%d faults, %d clients and %v", len(t.Faults), clients, t.Duration.Round(time.Millisecond))
}
