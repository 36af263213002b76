package simtest_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"time"

	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
	"github.com/kilnsim/kiln/simtest"
)

// diary tests an actor that writes a file in its first life and never syncs it.
// The file outlives a kill or a pause, but often not a power loss.
func diary(kinds ...faults.Kind) simtest.Test {
	return simtest.Test{
		Plan: func(rng *rand.Rand) faults.Plan {
			template := faults.Template{Kinds: kinds, Targets: [][]string{{"writer"}}, For: sim.Range{Min: time.Second, Max: time.Second}}
			return template.Repeat(rng, sim.Range{Min: 2 * time.Second, Max: 8 * time.Second}, time.Minute)
		},
		Run: func(w *simtest.World) error {
			var written, lost atomic.Bool
			w.Start("writer", func(ctx context.Context, env nodes.Env) error {
				env.Log.Info("starting", "written", written.Load())
				if !written.Load() {
					file, err := env.Disk.Create("diary")
					if err != nil {
						return err
					}
					_, err = file.Write([]byte("dear diary"))
					written.Store(err == nil)
				} else if text, _ := nodes.ReadFile(env.Disk, "diary"); string(text) != "dear diary" {
					lost.Store(true)
				}
				<-ctx.Done()
				return nil
			})
			w.Inject(time.Minute)
			time.Sleep(time.Second)
			if lost.Load() {
				return errors.New("the diary was lost")
			}
			return nil
		},
	}
}

func ExampleTry() {
	for _, kind := range []faults.Kind{faults.Kill, faults.PowerLoss} {
		plan := faults.Plan{{At: 5 * time.Second, For: time.Second, Kind: kind, Nodes: []string{"writer"}}}
		fmt.Println(simtest.Try(diary(), 1, plan))
	}
	// Output:
	// <nil>
	// seed 1 failed: the diary was lost
	// with 1 fault:
	//     at 5s, power-loss of writer for 1s
}

func ExampleSweep() {
	_ = func(t *testing.T) { // func TestDiarySurvivesKills
		simtest.Sweep(t, diary(faults.Kill, faults.Pause))
	}
}

func ExampleFind() {
	_ = func(t *testing.T) { // func TestPowerLossTakesTheDiary
		failure := simtest.Find(t, diary(faults.Kill, faults.PowerLoss), "was lost")
		if len(failure.Plan) != 1 {
			t.Errorf("one fault should be enough: %v", failure)
		}
	}
}
