package sim_test

import (
	"context"
	"fmt"
	"time"

	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
)

// An actor counts its own lives on its disk, through a power loss.
func ExampleRun() {
	actor := func(ctx context.Context, env nodes.Env) error {
		lives, _ := nodes.ReadFile(env.Disk, "lives") // missing at first
		lives = append(lives, '|')
		if err := nodes.ReplaceFile(env.Disk, "lives", lives); err != nil {
			return err
		}
		fmt.Println("life", len(lives))
		<-ctx.Done()
		return nil
	}
	result, err := sim.Run(sim.Config{Seed: 1}, func(w *sim.World) {
		node := w.Start("counter", actor)
		time.Sleep(time.Hour)
		node.PowerOff()
		node.Restart()
		time.Sleep(time.Hour)
	})
	fmt.Println(result.Elapsed, err)
	// Output:
	// life 1
	// life 2
	// 2h0m0s <nil>
}
