package raft_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
)

const (
	mostKeys     = 8
	writeTimeout = time.Second
	longestIdle  = 1500 * time.Millisecond
)

func pick[T any](rng *rand.Rand, choices ...T) T { return choices[rng.IntN(len(choices))] }

func key(i int) string { return fmt.Sprint("k", i) }

// A put writes one value, or gives up when ctx ends. The workload does not care which.
type put func(ctx context.Context, key, value string)

// startWriters has each client write in bursts until the faults end, with idle
// spells between.
func startWriters(w *sim.World, connect func(nodes.Env) put) {
	for _, name := range clients {
		w.Start(name, func(ctx context.Context, env nodes.Env) error {
			put, rng := connect(env), w.Rand("workload/"+name)
			var writes sync.WaitGroup
			for round := 0; w.Now() < length; round++ {
				for i := range pick(rng, 1, 1, 1, 2, mostKeys) {
					writes.Go(func() {
						ctx, cancel := context.WithTimeout(ctx, writeTimeout)
						defer cancel()
						put(ctx, key(i), fmt.Sprint(name, "/", round))
					})
				}
				time.Sleep(sim.Range{Max: longestIdle}.Draw(rng))
			}
			writes.Wait()
			return nil
		})
	}
}

// operatorIdle draws the longest time between two moves of the leadership.
func operatorIdle(rng *rand.Rand) time.Duration {
	return pick(rng, time.Second, time.Second, 30*time.Second)
}

// on runs f on a new node, and waits for it.
func on[T any](w *sim.World, name string, f func(context.Context, nodes.Env) T) T {
	result := make(chan T, 1)
	w.Start(name, func(ctx context.Context, env nodes.Env) error {
		result <- f(ctx, env)
		return nil
	})
	return <-result
}
