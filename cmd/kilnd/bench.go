package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"

	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/cli"
	"github.com/kilnsim/kiln/internal/paper"
	"github.com/kilnsim/kiln/internal/textfile"
)

// tabletsEach is about what a server had in the paper: 1 GB, in tablets of 100 to 200 MB.
const tabletsEach = 8

var errInterrupted = errors.New("interrupted")

func benchCommand() *cobra.Command {
	var t target
	var config paper.Config
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "bench [BENCHMARK]...",
		Short: "Run the six benchmarks of the Bigtable paper",
		Long: "Bench runs those that are named, or else all: random-reads, memory-reads, random-writes, sequential-reads,\n" +
			"sequential-writes and scans. Each makes a table under a new name, and removes it at the end or on Ctrl-C.\n" +
			"No other table is touched, but the load slows whatever else the cluster serves.",
		Example: "  kilnd bench\n  kilnd bench random-reads scans --config cluster.yaml --rows 5000000 --callers 128 --json",
	}
	t.add(cmd)
	f := cmd.Flags()
	f.IntVar(&config.Rows, "rows", 100_000, "how many values each benchmark reads or writes")
	f.IntVar(&config.ValueSize, "value-size", 1000, "the `bytes` in a value")
	f.IntVar(&config.Callers, "callers", 32, "how many calls are under way at once")
	f.IntVar(&config.Tablets, "tablets", 0, fmt.Sprintf("how many a table begins with (default %d for each tablet server)", tabletsEach))
	f.DurationVar(&config.Patience, "timeout", time.Minute, "how long the work may stand still")
	f.BoolVar(&asJSON, "json", false, "print a JSON object for each benchmark")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		chosen, err := chooseBenchmarks(args)
		if err != nil {
			return err
		}
		c, err := t.connect()
		if err != nil {
			return err
		}
		defer c.Close()
		if !f.Changed("tablets") {
			servers := slices.DeleteFunc(c.file.Cluster().Members, func(m cluster.Member) bool { return m.Role != cluster.Tablet })
			config.Tablets = tabletsEach * len(servers)
		}
		p := &benchPrinter{out: cmd.OutOrStdout(), json: asJSON}
		for _, config.Benchmark = range chosen {
			if err := config.Validate(); err != nil {
				return err
			} else if err := runBenchmark(cmd.Context(), c, config, p); err != nil {
				return failed(err)
			}
		}
		return nil
	}
	return cmd
}

func chooseBenchmarks(args []string) (chosen []paper.Benchmark, _ error) {
	if len(args) == 0 {
		return paper.Benchmarks(), nil
	}
	var names []string
	for _, b := range paper.Benchmarks() {
		names = append(names, string(b))
	}
	for _, name := range args {
		if !slices.Contains(names, name) {
			return nil, fmt.Errorf("there is no benchmark %.80q; %s", name, textfile.Suggest(name, names))
		}
		chosen = append(chosen, paper.Benchmark(name))
	}
	return chosen, nil
}

// runBenchmark prints only once the table is gone, since writing to a closed pipe ends the process.
func runBenchmark(ctx context.Context, c *connection, config paper.Config, p *benchPrinter) error {
	bar := stageBar{benchmark: config.Benchmark}
	if cli.IsTerminal(os.Stderr) {
		config.Progress = bar.show
	}
	trial := paper.NewTrial(c.Client, config)
	var result paper.Result
	err := trial.Prepare(ctx)
	if err == nil {
		result, err = trial.Measure(ctx)
	}
	if ctx.Err() != nil && errors.Is(err, context.Cause(ctx)) {
		err = errInterrupted
	} else if errors.Is(err, context.DeadlineExceeded) {
		err = fmt.Errorf("%w (see --timeout, and kilnd status)", err)
	}
	left := trial.Remove(ctx)
	bar.clear()
	if err == nil || errors.Is(err, errInterrupted) && result.Values > 0 {
		err = cmp.Or(p.print(config, result), err)
	}
	return errors.Join(err, left)
}

// A stageBar shows one stage at a time on standard error. A bar that cannot be drawn is no loss.
type stageBar struct {
	benchmark paper.Benchmark
	stage     string
	bar       *progressbar.ProgressBar
}

func (b *stageBar) show(stage string, done, total int) {
	if stage != b.stage {
		b.clear()
		options := []progressbar.Option{
			progressbar.OptionSetWriter(os.Stderr), progressbar.OptionSetDescription(fmt.Sprintf("%s: %s", b.benchmark, stage)),
			progressbar.OptionSetWidth(20), progressbar.OptionSetRenderBlankState(true), progressbar.OptionSetSpinnerChangeInterval(0),
		}
		b.stage, b.bar = stage, progressbar.NewOptions(cmp.Or(total, -1), options...)
	}
	_ = b.bar.Set(done)
}

func (b *stageBar) clear() {
	if b.bar != nil {
		_ = b.bar.Clear()
	}
}

// A benchPrinter prints results as they come.
type benchPrinter struct {
	out          io.Writer
	json, headed bool
}

type benchLine struct {
	Benchmark paper.Benchmark `json:"benchmark"`
	Complete  bool            `json:"complete"`
	Rows      int             `json:"rows"`
	ValueSize int             `json:"value_size"`
	Callers   int             `json:"callers"`
	Values    int             `json:"values"`
	Seconds   float64         `json:"seconds"`
	Rate      float64         `json:"values_per_second"`
	P50       float64         `json:"p50_ms"`
	P90       float64         `json:"p90_ms"`
	P99       float64         `json:"p99_ms"`
	P999      float64         `json:"p999_ms"`
	Max       float64         `json:"max_ms"`
}

func (p *benchPrinter) print(c paper.Config, r paper.Result) error {
	ms := func(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }
	l := benchLine{
		c.Benchmark, r.Values == c.Rows, c.Rows, c.ValueSize, c.Callers, r.Values, r.Elapsed.Seconds(), r.Rate(),
		ms(r.P50), ms(r.P90), ms(r.P99), ms(r.P999), ms(r.Max),
	}
	if p.json {
		return printJSON(p.out, l)
	}
	var heading, note string
	if !p.headed {
		p.headed, heading = true, "BENCHMARK              VALUES   VALUES/S   P50 MS   P90 MS   P99 MS P99.9 MS   MAX MS\n"
	}
	if !l.Complete {
		note = "  interrupted"
	}
	_, err := fmt.Fprintf(p.out, "%s%-18s %10d %10.0f %8.2f %8.2f %8.2f %8.2f %8.2f%s\n",
		heading, l.Benchmark, l.Values, l.Rate, l.P50, l.P90, l.P99, l.P999, l.Max, note)
	return err
}
