package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"time"
)

const handOffs = 2_000_000

func simSuite(ctx context.Context, dir string, hold func(contest) error) error {
	s := simulator{ctx, filepath.Join(dir, "simrun")}
	if _, err := s.output(nil, "go", "build", "-o", s.simrun, "./cmd/simrun"); err != nil {
		return err
	}
	if _, err := s.sweep(1, 1); err != nil { // builds the twin
		return err
	}
	speed := func(jobs, seeds int) func() (float64, error) {
		return func() (float64, error) {
			t, err := s.sweep(jobs, seeds)
			return t.simulated / t.elapsed, err
		}
	}
	// All that is outside the run itself, which is more than what comes before its first event.
	overhead := func() (float64, error) {
		t, err := s.sweep(1, 1)
		return t.elapsed - t.running, err
	}
	pace := func(duration string) func() (float64, error) {
		return func() (float64, error) {
			t, err := s.sweep(1, 1, "--duration", duration)
			return t.operations / t.running, err
		}
	}
	fixed := func(figure float64) func() (float64, error) { return func() (float64, error) { return figure, nil } }
	for _, c := range []contest{
		{name: "`crash-recovery` on one core", unit: "s/s", ours: speed(1, 8), peer: "real time", theirs: fixed(1), target: 500},
		{name: "a sweep on two cores", unit: "s/s", ours: speed(2, 8), peer: "one core", theirs: speed(1, 8), target: 1.8},
		{name: "a goroutine hand-off", unit: "ns", ours: s.handOff, peer: "the stock runtime", theirs: stockHandOff, target: 1.5, atMost: true},
		{name: "overhead of a warm `simrun run`", unit: "s", ours: overhead, peer: "one second", theirs: fixed(1), target: 0.3, atMost: true},
		// That is n log n, from 8,000 operations to 100,000.
		{name: "a run ten times as long", unit: "ops/s", ours: pace("600s"), peer: "the usual", theirs: pace("60s"), target: 0.78},
	} {
		if err := hold(c); err != nil {
			return err
		}
	}
	return nil
}

type simulator struct {
	ctx    context.Context
	simrun string
}

// output runs a command in the repository's root.
func (s simulator) output(env []string, name string, args ...string) ([]byte, error) {
	cmd := exec.CommandContext(s.ctx, name, args...)
	cmd.Dir, cmd.Env, cmd.Stderr = "..", append(os.Environ(), env...), new(bytes.Buffer)
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w\n%s%s", cmd, err, out, cmd.Stderr)
	}
	return out, nil
}

// A timing is in seconds, but for its count of operations.
type timing struct{ simulated, running, elapsed, operations float64 }

// sweep rechecks no seed. A real one does so for one in 100, which so few would exaggerate.
func (s simulator) sweep(jobs, seeds int, flags ...string) (t timing, _ error) {
	flags = append(flags, "--json", "--recheck", "0", "--jobs", strconv.Itoa(jobs), "--seeds", fmt.Sprint("1-", seeds))
	began := time.Now()
	out, err := s.output([]string{"GOMAXPROCS=1"}, s.simrun, append([]string{"run", "crash-recovery"}, flags...)...)
	t.elapsed = time.Since(began).Seconds()
	for line := range bytes.Lines(out) {
		var r struct {
			Simulated  float64 `json:"sim_seconds"`
			Running    float64 `json:"wall_seconds"`
			Operations float64 `json:"ops_ok"`
		}
		err = cmp.Or(err, json.Unmarshal(line, &r))
		t.simulated, t.running, t.operations = t.simulated+r.Simulated, t.running+r.Running, t.operations+r.Operations
	}
	return t, err
}

func (s simulator) handOff() (float64, error) {
	out, err := s.output(nil, "go", "test", "./sim", "-run=^$", "-bench=HandOff", "-cpu=1", fmt.Sprint("-benchtime=", handOffs, "x"))
	if figure := regexp.MustCompile(`([\d.]+) ns/op`).FindSubmatch(out); figure != nil {
		return strconv.ParseFloat(string(figure[1]), 64)
	}
	return 0, cmp.Or(err, errors.New("BenchmarkHandOff printed no figure"))
}

// stockHandOff is the loop of BenchmarkHandOff, on one processor, where it is fastest.
func stockHandOff() (float64, error) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	c, began := make(chan int), time.Now()
	defer close(c)
	go func() {
		for range c {
			c <- 0
		}
	}()
	for range handOffs / 2 {
		c <- 0
		<-c
	}
	return float64(time.Since(began)) / handOffs, nil
}
