package faults_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/expect"
	"github.com/kilnsim/kiln/sim"
)

var (
	leader = expect.Sometimes("leader")
	_      = expect.Sometimes("never")
)

// inject carries out a plan on a, b and c, which become the leader at 1, 2 and 3 seconds.
func inject(t *testing.T, plan ...faults.Fault) (happened string, result sim.Result) {
	t.Helper()
	result = testkit.Simulate(t, 1, func(w *sim.World) {
		for i, name := range []string{"a", "b", "c"} {
			w.Start(name, func(context.Context, nodes.Env) error {
				if wait := time.Duration(i+1)*time.Second - w.Now(); wait > 0 {
					time.Sleep(wait)
					leader.Reach()
				}
				select {}
			})
		}
		applied, err := faults.Inject(w, plan, 20*time.Second)
		for _, f := range applied {
			happened += fmt.Sprint(f.At, " ", f, "; ")
		}
		if err != nil {
			happened = err.Error()
		}
	})
	return happened, result
}

func TestFaultsAreAimed(t *testing.T) {
	const at = 1500 * time.Millisecond
	for want, f := range map[string]faults.Fault{
		"1.5s kill of a (leader) for 5s; ":  {At: at, Role: "leader"},
		"2s kill of b at leader for 5s; ":   {At: at, Moment: "leader"},
		"2.1s kill of c at leader for 5s; ": {At: at, Moment: "leader", Lag: 100 * time.Millisecond, Nodes: []string{"c"}},
		"":                                  {Moment: "never"},

		`fault 1 is aimed at "laeder", which nothing has declared; did you mean "leader"?`: {Role: "laeder"},
	} {
		f.Kind, f.For = faults.Kill, 5*time.Second
		if got, _ := inject(t, f); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestRollingRestartHasOneNodeDownAtATime(t *testing.T) {
	_, result := inject(t, faults.Fault{At: 4 * time.Second, For: 6 * time.Second, Kind: faults.RollingRestart, Nodes: []string{"a", "b", "c"}})
	if got := fmt.Sprint(result.Lives); got != "[{a 0s 4s} {b 0s 6s} {c 0s 8s} {a 5s 20s} {b 7s 20s} {c 9s 20s}]" {
		t.Error(got)
	}
}

func TestClogTakesNodesInTurn(t *testing.T) {
	var trace strings.Builder
	testkit.SimulateIn(t, sim.Config{Trace: &trace}, func(w *sim.World) {
		for _, name := range []string{"a", "b", "c", "far"} {
			testkit.On(w, name, func(context.Context, nodes.Env) {})
		}
		_, err := faults.Inject(w, faults.Plan{{For: 5 * time.Second, Kind: faults.Clog, Nodes: []string{"a", "b", "c"}, From: []string{"far"}}}, time.Minute)
		testkit.Must(t, err)
	})
	var steps []string
	for line := range strings.Lines(trace.String()) {
		if words := strings.Fields(line); words[1] == "far" {
			steps = append(steps, words[0][:1]+" "+words[2])
		}
	}
	if !slices.Equal(steps, []string{"0 impair", "1 impair", "2 impair", "3 mend", "4 mend", "5 mend"}) {
		t.Errorf("got %q", steps)
	}
}
