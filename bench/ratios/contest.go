package main

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"strconv"
)

// A contest is one ratio: what ours measures over what theirs does, in the same unit.
type contest struct {
	name, peer, unit string
	ours, theirs     func() (float64, error)

	target float64
	atMost bool // otherwise at least
}

const heading = "| What | Kiln | Beside | | Ratio | Range | Target | |\n|---|--:|---|--:|--:|--:|--:|---|\n"

// hold returns a row of the table. Its ratio is the median of the rounds' own.
func (c contest) hold(ctx context.Context, rounds int) (string, error) {
	sides := [2]func() (float64, error){c.ours, c.theirs}
	var figures [2][]float64
	var ratios []float64
	for round := range rounds {
		for turn := range 2 {
			side := (round + turn) % 2
			figure, err := sides[side]()
			if err = cmp.Or(ctx.Err(), err); err != nil {
				return "", fmt.Errorf("%s: %w", c.name, err)
			}
			figures[side] = append(figures[side], figure)
		}
		ratios = append(ratios, figures[0][round]/figures[1][round])
	}
	ratio, bound, verdict := median(ratios), "≥", "missed"
	if c.atMost {
		bound = "≤"
	}
	if c.atMost && ratio <= c.target || !c.atMost && ratio >= c.target {
		verdict = "met"
	}
	return fmt.Sprintf("| %s | %s %s | %s | %s | %s | %s–%s | %s %v | %s |\n", c.name, short(median(figures[0])), c.unit, c.peer,
		short(median(figures[1])), short(ratio), short(slices.Min(ratios)), short(slices.Max(ratios)), bound, c.target, verdict), nil
}

func median(figures []float64) float64 {
	sorted := slices.Sorted(slices.Values(figures))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// short writes three significant digits, with no exponent.
func short(x float64) string {
	rounded, err := strconv.ParseFloat(strconv.FormatFloat(x, 'g', 3, 64), 64)
	if err != nil || math.IsInf(x, 0) {
		return fmt.Sprint(x)
	}
	return strconv.FormatFloat(rounded, 'f', -1, 64)
}
