package shop

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
	"github.com/kilnsim/kiln/simtest"
)

func TestMain(m *testing.M) { sim.Main(m) }

var trouble = faults.Template{
	Kinds:   []faults.Kind{faults.Kill, faults.PowerLoss, faults.Pause, faults.Partition, faults.Reset},
	Targets: [][]string{{"shop"}},
	From:    [][]string{{"ann"}, {"ann", "bob"}},
	For:     sim.Range{Min: 100 * time.Millisecond, Max: 2 * time.Second},
}

// shopping has two customers order 25 items each, under faults.
func shopping(keyed bool) simtest.Test {
	return simtest.Test{
		Seeds: 20,
		Plan: func(rng *rand.Rand) faults.Plan {
			return trouble.Repeat(rng, sim.Range{Min: 200 * time.Millisecond, Max: 2 * time.Second}, 10*time.Second)
		},
		Run: func(w *simtest.World) error {
			w.Start("shop", Serve)
			verdicts := make(chan error, 2)
			for _, name := range []string{"ann", "bob"} {
				w.Start(name, func(ctx context.Context, env nodes.Env) error {
					client := NewClient(env.Net, "shop")
					client.Keyed = keyed
					verdicts <- buyEachOnce(ctx, client, name)
					return nil
				})
			}
			w.Inject(10 * time.Second)
			return errors.Join(<-verdicts, <-verdicts)
		},
	}
}

func buyEachOnce(ctx context.Context, client *Client, name string) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	var items []string
	for i := range 25 {
		time.Sleep(rand.N(400 * time.Millisecond))
		items = append(items, fmt.Sprint(name, "-", i))
		if err := client.Place(ctx, items[i]); err != nil {
			return err
		}
	}
	time.Sleep(15 * time.Second) // until the faults are over, and every late request has arrived
	orders, err := client.Orders(ctx)
	if err != nil {
		return err
	}
	placed := map[string]int{}
	for _, order := range orders {
		placed[order.Item]++
	}
	for _, item := range items {
		if placed[item] == 0 {
			return fmt.Errorf("the order of %q was lost", item)
		} else if placed[item] > 1 {
			return fmt.Errorf("the order of %q was placed %d times", item, placed[item])
		}
	}
	return nil
}

func TestWithoutAKeyARetryOrdersTwice(t *testing.T) {
	if f := simtest.Find(t, shopping(false), "was placed 2 times"); len(f.Plan) != 1 {
		t.Errorf("one fault should be enough: %v", f)
	}
}

func TestWithAKeyEachOrderIsPlacedOnce(t *testing.T) {
	test := shopping(true)
	test.MustReach = []string{"shop: a key stops a repeated order"}
	simtest.Sweep(t, test)
}

// The trace has a line for every segment sent, with its time and a hash of its bytes.
func TestARunReplaysExactly(t *testing.T) {
	trace := func(seed uint64) string {
		var lines strings.Builder
		test := shopping(true)
		test.Config.Trace = &lines
		if err := simtest.Try(test, seed, test.Plan(sim.Stream(1, "faults"))); err != nil {
			t.Fatal(err)
		}
		return lines.String()
	}
	first, other, again := trace(1), trace(2), trace(1)
	if first != again || first == other || strings.Count(first, "\n") < 500 {
		t.Errorf("seeds 1, 2 and 1 left traces of %d, %d and %d bytes", len(first), len(other), len(again))
	}
}
