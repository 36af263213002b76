package main

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/kilnsim/kiln/internal/bugs"
	"github.com/kilnsim/kiln/internal/scenarios"
	"github.com/kilnsim/kiln/internal/sweep"
	"github.com/kilnsim/kiln/internal/yamlfile"
)

// longest bounds the durations that have no limit of their own.
const longest = 10_000 * time.Hour

type runFlags struct {
	sweepFlags
	real               realFlags
	seed, seeds, shard string
	duration, budget   string
	junit, bug         string
	recheck            uint64
	json, report       bool
}

func runCommand() *cobra.Command {
	var f runFlags
	cmd := &cobra.Command{
		Use:   "run SCENARIO...",
		Short: "Run scenarios, by built-in name or from YAML files",
		Example: "  simrun run crash-recovery\n" +
			"  simrun run crash-recovery --seeds 1-500 --json\n" +
			"  simrun run my-scenario.yaml --seed 7 --duration 5m\n" +
			"  simrun run crash-recovery --real --tls",
		ValidArgsFunction: completeScenario,
		RunE:              f.run,
	}
	f.add(cmd)
	f.real.add(cmd)
	flags := cmd.Flags()
	flags.StringVar(&f.seed, "seed", "1", "run the one seed `N`")
	flags.StringVar(&f.seeds, "seeds", "", "run every seed in `A-B`")
	flags.StringVar(&f.duration, "duration", "", "run workloads and faults for `D`, not the scenario's own")
	flags.BoolVar(&f.json, "json", false, "print one JSON object for each run")
	flags.BoolVar(&f.report, "report", false, "save the HTML report and the other files of the runs that pass, too")
	flags.StringVar(&f.junit, "junit", "", "write the results to `FILE` as JUnit XML")
	flags.StringVar(&f.bug, "bug", "", "plant the bug `NAME` first (see simrun bugs --list)")
	flags.Uint64Var(&f.recheck, "recheck", 100, "run every `N`th seed of a sweep twice, to see that it repeats; 0 for none")
	flags.StringVar(&f.shard, "shard", "1/1", "with `I/N`, run only every Nth seed, starting from the Ith")
	flags.StringVar(&f.budget, "budget", "", "start no more runs after `D` of real time")
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("bug", cobra.FixedCompletions(bugs.Names(), cobra.ShellCompDirectiveNoFileComp)))
	return cmd
}

// completeScenario leaves the shell to offer files where no built-in name fits.
func completeScenario(_ *cobra.Command, _ []string, typed string) ([]cobra.Completion, cobra.ShellCompDirective) {
	return slices.DeleteFunc(scenarios.Builtin(), func(name string) bool { return !strings.HasPrefix(name, typed) }), cobra.ShellCompDirectiveDefault
}

// A selection is the runs that the command line asks for.
type selection struct {
	scenarios         []*scenarios.Scenario
	first, last, step uint64
	recheck           uint64
	bug               string
	duration, budget  time.Duration
	real              *sweep.Real // nil for simulations
}

func (f *runFlags) run(cmd *cobra.Command, args []string) error {
	s, err := f.parse(cmd, args)
	if err != nil {
		return err
	}
	ctx, stderr := cmd.Context(), cmd.ErrOrStderr()
	for _, scenario := range s.scenarios {
		if s.duration != 0 && s.duration < scenario.Duration() {
			fmt.Fprintf(stderr, "simrun: --duration is under the %v of %s, so its coverage minimums do not apply\n",
				scenario.Duration(), printable(scenario.Name()))
		}
	}
	var r runner
	if s.real != nil {
		r.Twin, s.real.Kilnd, err = prepareReal(ctx, f.real.kilnd, f.bug, stderr)
	} else {
		r, err = prepare(ctx, f.bug, stderr)
	}
	if err != nil {
		return err
	}
	xml, err := createJUnit(f.junit)
	if err != nil {
		return err
	}
	p := newPrinter(cmd, f.json, s.size())
	for trial, result := range r.RunJobs(ctx, s.jobs(), f.jobs) {
		if s.real == nil && (result.Verdict != scenarios.Pass || f.report) {
			r.save(ctx, f.out, trial, &result)
		}
		xml.add(result)
		if err := p.add(result); err != nil {
			return err
		}
	}
	verdict := p.finish(ctx)
	if err := p.summary.allExcused(); err != nil {
		xml.addDoubt(err)
	}
	return cmp.Or(xml.close(), verdict)
}

func (f *runFlags) parse(cmd *cobra.Command, args []string) (s selection, err error) {
	given := cmd.Flags().Changed
	if len(args) == 0 {
		return s, errors.New("run needs a scenario: a YAML file, or one of " + strings.Join(scenarios.Builtin(), ", "))
	}
	var ok bool
	switch {
	case given("seed") && given("seeds"):
		return s, errors.New("--seed and --seeds cannot be given together")
	case given("seeds"):
		if s.first, s.last, ok = parsePair(f.seeds, "-"); !ok {
			return s, fmt.Errorf("--seeds must be a range of whole numbers, such as 1-500, not %q", f.seeds)
		}
	default:
		if s.first, err = strconv.ParseUint(f.seed, 10, 64); err != nil {
			return s, fmt.Errorf("--seed must be a whole number from 0 to 2^64-1, not %q", f.seed)
		}
		s.last = s.first
	}
	shard, shards, ok := parsePair(f.shard, "/")
	if !ok || shard == 0 {
		return s, fmt.Errorf("--shard must be I/N with I from 1 to N, such as 2/4, not %q", f.shard)
	} else if shard-1 > s.last-s.first {
		return s, fmt.Errorf("--shard %s gets none of the seeds %d-%d", f.shard, s.first, s.last)
	}
	s.first, s.step = s.first+shard-1, shards

	if given("duration") {
		if s.duration, err = yamlfile.ParseDuration(f.duration, time.Millisecond, scenarios.MaxDuration); err != nil {
			return s, fmt.Errorf("--duration %w", err)
		}
	}
	if given("budget") {
		if s.budget, err = parseBudget(f.budget); err != nil {
			return s, err
		}
	}
	if err := f.validate(); err != nil {
		return s, err
	}
	if s.bug = f.bug; given("seeds") || given("recheck") {
		s.recheck = f.recheck
	}
	for _, arg := range args {
		scenario, err := scenarios.Load(arg)
		if err != nil {
			return s, err
		}
		s.scenarios = append(s.scenarios, scenario)
	}
	return s, f.parseReal(cmd, &s)
}

func parseBudget(text string) (time.Duration, error) {
	budget, err := yamlfile.ParseDuration(text, time.Millisecond, longest)
	if err != nil {
		return 0, fmt.Errorf("--budget %w", err)
	}
	return budget, nil
}

// parsePair reads two numbers, of which the first is not the greater.
func parsePair(text, separator string) (a, b uint64, ok bool) {
	first, second, _ := strings.Cut(text, separator)
	a, errA := strconv.ParseUint(first, 10, 64)
	b, errB := strconv.ParseUint(second, 10, 64)
	return a, b, errA == nil && errB == nil && a <= b
}

// size is how many runs there are to be, or -1 if that is not known.
func (s selection) size() int64 {
	more := (s.last - s.first) / s.step
	if s.budget != 0 || more > math.MaxInt32 {
		return -1
	}
	return int64(more+1) * int64(len(s.scenarios))
}

// jobs gives each seed to every scenario in turn, so that a budget is shared fairly.
func (s selection) jobs() iter.Seq[sweep.Job] {
	return func(yield func(sweep.Job) bool) {
		started := time.Now()
		for seed := s.first; ; seed += s.step {
			for _, scenario := range s.scenarios {
				job := sweep.Job{Trial: scenario.Trial(seed, s.duration), Real: s.real, Twice: s.recheck > 0 && (seed-s.first)/s.step%s.recheck == 0}
				if job.Trial.Bug = s.bug; !yield(job) {
					return
				}
			}
			if s.last-seed < s.step || s.budget != 0 && time.Since(started) >= s.budget {
				return
			}
		}
	}
}
