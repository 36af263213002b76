// Figure6 runs the Bigtable paper's six benchmarks on simulated clusters of several sizes. It
// prints a table and draws a plot, each beside the paper's figure 6. See docs/scale.md.
//
//	go run ./internal/figure6 [-servers 1,50,250,500] [-rows N] [-callers N] [-seed N] [-svg FILE]
//
// It is here and not in bench/ because a twin is built from this module's source.
package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/kilnsim/kiln"
	"github.com/kilnsim/kiln/internal/paper"
	"github.com/kilnsim/kiln/internal/twin"
	"github.com/kilnsim/kiln/sim"
)

func main() {
	log.SetFlags(0)
	log.SetPrefix("figure6: ")
	var e experiment
	servers := flag.String("servers", "1,50,250,500", "the sizes of cluster, in tablet servers")
	flag.IntVar(&e.Rows, "rows", usualRows, "rows for each server")
	flag.IntVar(&e.Callers, "callers", usualCallers, "callers for each server")
	flag.Uint64Var(&e.Seed, "seed", 1, "the simulator's seed")
	svg := flag.String("svg", "figure6.svg", "the `file` to draw the plot in")
	flag.Parse()
	var err error
	switch {
	case sim.Available():
		err = work()
	case flag.NArg() > 0:
		err = errors.New("it takes only flags; see -h")
	default:
		err = run(context.Background(), e, *servers, *svg)
	}
	if err != nil {
		log.Fatal(err)
	}
}

// work is the twin's part: one experiment, since a simulation's memory is never freed.
func work() error {
	var e experiment
	if err := json.NewDecoder(os.Stdin).Decode(&e); err != nil {
		return err
	}
	result, err := e.run()
	if err != nil {
		return err
	}
	return json.NewEncoder(os.Stdout).Encode(result)
}

func run(ctx context.Context, e experiment, servers, svg string) (err error) {
	f := figure{rows: e.Rows, callers: e.Callers, rates: map[paper.Benchmark][]float64{}}
	if f.sizes, err = parseSizes(e, servers); err != nil {
		return err
	}
	exe, err := twin.OfCommand(ctx, kiln.Source(), "./internal/figure6", os.Stderr)
	if err != nil {
		return err
	}
	for _, e.Servers = range f.sizes {
		for _, e.Benchmark = range paper.Benchmarks() {
			rate, err := delegate(ctx, exe, e)
			if err != nil {
				return fmt.Errorf("%s on %d servers: %w", e.Benchmark, e.Servers, err)
			}
			f.rates[e.Benchmark] = append(f.rates[e.Benchmark], rate)
		}
	}
	_, err = os.Stdout.WriteString(f.table())
	return errors.Join(err, os.WriteFile(svg, []byte(f.plot()), 0o644))
}

func parseSizes(e experiment, list string) (sizes []int, err error) {
	e.Benchmark = paper.Scans
	for word := range strings.SplitSeq(list, ",") {
		if e.Servers, err = strconv.Atoi(word); err != nil {
			return nil, fmt.Errorf("-servers has %q, which is not a number", word)
		} else if err := e.validate(); err != nil {
			return nil, err
		}
		sizes = append(sizes, e.Servers)
	}
	slices.Sort(sizes)
	return slices.Compact(sizes), nil
}

// delegate returns values a simulated second for each server.
func delegate(ctx context.Context, exe string, e experiment) (float64, error) {
	order, err := json.Marshal(e)
	if err != nil {
		return 0, err
	}
	cmd := exec.CommandContext(ctx, exe)
	cmd.Env = append([]string{"GOMAXPROCS=1", "GOGC=200", "GOMEMLIMIT=6GiB"}, os.Environ()...)
	cmd.Stdin, cmd.Stderr = bytes.NewReader(order), os.Stderr
	out, err := cmd.Output()
	var result paper.Result
	if err == nil {
		err = json.Unmarshal(out, &result)
	}
	if err != nil {
		return 0, err
	}
	log.Printf("%s, %d servers: %v simulated, with a median call of %v; %v of CPU", e.Benchmark, e.Servers,
		result.Elapsed.Round(time.Millisecond), result.P50.Round(10*time.Microsecond), (cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()).Round(100*time.Millisecond))
	return result.Rate() / float64(e.Servers), nil
}
