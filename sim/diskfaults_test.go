package sim_test

import (
	"context"
	"errors"
	"fmt"
	"syscall"
	"testing"

	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
)

func TestFailedOperationMayHaveTakenEffect(t *testing.T) {
	testkit.Simulate(t, 1, func(w *sim.World) {
		testkit.On(w, "a", func(_ context.Context, env nodes.Env) {
			stop := w.Node("a").FailDisk("*.sst", 2)
			failed := 0
			for i := range 100 {
				if _, err := env.Disk.Create(fmt.Sprint(i, ".sst")); errors.Is(err, syscall.EIO) {
					failed++
				}
			}
			for range 20 {
				testkit.Must(t, nodes.ReplaceFile(env.Disk, "spared", nil))
			}
			counted := stop()
			names, err := env.Disk.List(".")
			if made := len(names) - 1; err != nil || failed < 30 || failed > 70 || counted != failed || made <= 100-failed || made == 100 {
				t.Errorf("%d of 100 failed, %d were counted, and %d files were made; %v", failed, counted, made, err)
			}
		})
	})
}

func TestFailedSyncMakesNothingDurable(t *testing.T) {
	lost := 0
	for seed := range uint64(20) {
		testkit.Simulate(t, seed, func(w *sim.World) {
			testkit.On(w, "a", func(_ context.Context, env nodes.Env) {
				file, err := env.Store.Create("f")
				testkit.Must(t, errors.Join(err, file.Sync()))
				_, err = file.Write([]byte("data"))
				if w.Node("a").FailDisk("", 1); err != nil || file.Sync() == nil {
					t.Errorf("the write gave %v, or the sync succeeded", err)
				}
			}).PowerOff()
			testkit.On(w, "b", func(_ context.Context, env nodes.Env) {
				data, err := nodes.ReadFile(env.Store, "f")
				if testkit.Must(t, err); string(data) != "data" {
					lost++
				}
			})
		})
	}
	if lost == 0 {
		t.Error("the bytes always survived")
	}
}
