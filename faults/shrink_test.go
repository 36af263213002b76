package faults_test

import (
	"fmt"
	"reflect"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/internal/testkit"
)

func ExampleShrink() {
	plan := faults.Plan{
		{Kind: faults.Pause, Nodes: []string{"a"}, For: time.Second},
		{Kind: faults.PowerLoss, Nodes: []string{"a", "b", "c"}, For: time.Second},
		{Kind: faults.Reset, Nodes: []string{"c"}},
	}
	fmt.Println(faults.Shrink(plan, func(p faults.Plan) bool { // a real one would run the plan
		return slices.ContainsFunc(p, func(f faults.Fault) bool { return f.Kind == faults.PowerLoss && slices.Contains(f.Nodes, "b") })
	}))
	// Output: [power-loss of b for 1s]
}

func TestShrinkFindsJustTheFaultsThatAreNeeded(t *testing.T) {
	testkit.Check(t, func(t *rapid.T) {
		plan, needed, last := faults.Plan{}, faults.Plan{}, faults.Plan(nil)
		for i := range rapid.IntRange(0, 60).Draw(t, "faults") {
			plan = append(plan, faults.Fault{At: time.Duration(i), Kind: faults.Kill, Nodes: []string{"a"}})
			if rapid.IntRange(0, 9).Draw(t, "spare") == 9 {
				needed = append(needed, plan[i])
			}
		}
		last = plan
		got := faults.Shrink(plan, func(p faults.Plan) bool {
			for _, f := range needed {
				if !slices.ContainsFunc(p, func(other faults.Fault) bool { return other.At == f.At }) {
					return false
				}
			}
			last = p
			return true
		})
		if !reflect.DeepEqual(got, needed) || !reflect.DeepEqual(got, last) {
			t.Fatalf("got %d faults, want %d; the last to fail had %d", len(got), len(needed), len(last))
		}
	})
}
