package history_test

import (
	"fmt"
	"time"

	"github.com/kilnsim/kiln/history"
)

// An addition that timed out may count once or not at all, but never twice.
func Example() {
	type add struct{ Amount int }
	counter := history.Model[int, add, int]{
		Step: func(sum int, a add) (int, int) { return sum + a.Amount, sum + a.Amount },
	}
	for _, answer := range []int{1, 11, 21} {
		ops := history.NewRecorder[add, int](func() time.Duration { return time.Second }) // in a simulation, w.Now
		ops.Call("ann", add{10})                                                          // and no answer comes
		ops.Call("bob", add{1}).Return(answer)
		fmt.Println(counter.Check(ops.Ops()))
	}
	// Output:
	// <nil>
	// <nil>
	// no order of operations explains the history: bob's {Amount:1} returned 21 at 1.000s, but the model gives 1, as its state was 0
}
