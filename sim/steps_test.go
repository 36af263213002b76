package sim_test

import (
	"context"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
)

var errandSteps = []string{"mkdir", "send", "receive", "mkdir"}

// An errand is a run in which node a takes errandSteps.
type errand struct {
	sim.Result
	traced   []string // what node a did, and what was done to it
	returned int      // calls that came back to it
	heard    bool     // its message arrived
	made     []string // on its disk
}

func runErrand(t *testing.T, meddle func(*sim.Node)) (e errand) {
	var trace strings.Builder
	e.Result = testkit.SimulateIn(t, sim.Config{Seed: 1, Trace: &trace}, func(w *sim.World) {
		testkit.On(w, "b", func(_ context.Context, env nodes.Env) {
			l, err := env.Net.Listen("b:1")
			testkit.Must(t, err)
			go func() {
				if c, err := l.Accept(); err == nil {
					n, _ := io.CopyN(c, c, 1)
					e.heard = n == 1
				}
			}()
		})
		var disk nodes.FS
		a := w.Start("a", func(ctx context.Context, env nodes.Env) error {
			disk = env.Disk
			c, err := env.Net.Dial(ctx, "b:1")
			testkit.Must(t, err)
			for _, call := range []func() error{
				func() error { return env.Disk.Mkdir("first") },
				func() error { _, err := c.Write([]byte{1}); return err },
				func() error { _, err := c.Read([]byte{0}); return err },
				func() error { return env.Disk.Mkdir("last") },
			} {
				testkit.Must(t, call())
				e.returned++
			}
			select {}
		})
		meddle(a)
		time.Sleep(time.Second)
		for line := range strings.Lines(trace.String()) {
			if f := strings.Fields(line); f[1] == "a" && f[2] != "connect" && f[2] != "close" {
				e.traced = append(e.traced, f[2])
			}
		}
		if want := min(e.returned+1, len(errandSteps)); a.Steps() != want {
			t.Errorf("counted %d steps, want %d", a.Steps(), want)
		}
		e.made, _ = disk.List(".")
	})
	return e
}

func TestFaultStrikesRightAfterItsStep(t *testing.T) {
	for fault, after := range map[string]func(*sim.Node, int) <-chan struct{}{"kill": (*sim.Node).KillAfter, "power-loss": (*sim.Node).PowerOffAfter} {
		for step := 1; step <= len(errandSteps); step++ {
			var struck <-chan struct{}
			e := runErrand(t, func(n *sim.Node) { struck = after(n, step) })
			select {
			case <-struck:
			default:
				t.Errorf("the %s after step %d was not announced", fault, step)
			}
			if want := slices.Concat(errandSteps[:step], []string{fault}); !slices.Equal(e.traced, want) || e.returned != step-1 {
				t.Errorf("traced %q with %d calls returned, want %q with %d", e.traced, e.returned, want, step-1)
			}
			if want := step > 2 || step == 2 && fault == "kill"; e.heard != want {
				t.Errorf("%s after step %d: the message arrived: %v, want %v", fault, step, e.heard, want)
			}
			if want := []string{"first", "last"}[:1+step/len(errandSteps)]; fault == "kill" && !slices.Equal(e.made, want) {
				t.Errorf("a kill after step %d left %q, want %q", step, e.made, want)
			}
		}
	}
}

func TestFaultThatNeverStrikesChangesNothing(t *testing.T) {
	plain := runErrand(t, func(*sim.Node) {})
	armed := runErrand(t, func(n *sim.Node) {
		n.KillAfter(1)
		n.PowerOffAfter(len(errandSteps) + 2) // listing its disk afterwards is a step too
	})
	if armed.Fingerprint != plain.Fingerprint || !slices.Equal(armed.traced, errandSteps) {
		t.Errorf("traced %q with fingerprint %x, want %q with %x", armed.traced, armed.Fingerprint, errandSteps, plain.Fingerprint)
	}
}
