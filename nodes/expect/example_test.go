package expect_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/expect"
	"github.com/kilnsim/kiln/sim"
)

func TestMain(m *testing.M) { sim.Main(m) }

var (
	solvent  = expect.Always("solvent")
	refunded = expect.Sometimes("refunded")
)

func Example() {
	account := func(context.Context, nodes.Env) error {
		balance := 10
		for _, cost := range []int{6, 6} {
			time.Sleep(time.Second)
			if cost < 0 {
				refunded.Reach()
			}
			balance -= cost
			solvent.Check(balance >= 0)
		}
		return nil
	}
	result, err := sim.Run(sim.Config{}, func(w *sim.World) {
		w.Start("bank", account)
		time.Sleep(time.Minute)
	})
	fmt.Println(result.Reached, result.Breaches, err)
	// Output: map[refunded:0 solvent:2] [bank broke the assertion "solvent" at 2s] <nil>
}
