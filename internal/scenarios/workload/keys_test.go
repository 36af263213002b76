package workload

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestStretchesAreValidAndOftenEndBetweenRows(t *testing.T) {
	const draws = 1000
	keys, rng := nestedKeys(24), rand.New(rand.NewPCG(1, 0))
	between, withRows := 0, 0
	for i := range draws {
		r := drawStretch(rng, keys, i%len(keys))
		if r.Start >= r.End {
			t.Fatalf("drew %q", r)
		}
		if !slices.Contains(keys, r.Start) {
			between++
		}
		if slices.ContainsFunc(keys, r.Contains) {
			withRows++
		}
	}
	if between < draws/4 || between > 3*draws/4 || withRows < 3*draws/4 {
		t.Errorf("of %d stretches, %d began between rows and %d had any", draws, between, withRows)
	}
}
