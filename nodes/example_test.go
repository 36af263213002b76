package nodes_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
)

// An actor remembers nothing but its files. This one counts its lives through power losses.
func Example() {
	var counter nodes.Actor = func(ctx context.Context, env nodes.Env) error {
		lives, err := nodes.ReadFile(env.Disk, "lives")
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		lives = append(lives, '|')
		if err := nodes.ReplaceFile(env.Disk, "lives", lives); err != nil {
			return err
		}
		fmt.Println(env.Name, "is in life", len(lives))
		<-ctx.Done()
		return nil
	}
	result, err := sim.Run(sim.Config{Seed: 1}, func(w *sim.World) {
		w.Start("cat", counter)
		time.Sleep(time.Second)
		w.Node("cat").PowerOff()
		w.Node("cat").Restart()
		time.Sleep(time.Second)
	})
	fmt.Println(result.Crashes, err)
	// Output:
	// cat is in life 1
	// cat is in life 2
	// [] <nil>
}
