package report

import (
	"cmp"
	"slices"
	"time"
)

// The finest resolution has at most maxIntervals, and the coarsest is the
// first with no more than fewIntervals.
const (
	maxIntervals = 10_000
	fewIntervals = 100
)

// A resolution totals the operations that returned in each interval of one
// width. Percentiles cannot be merged, so the page is given every resolution
// that it may need as it zooms.
type resolution struct {
	Width  time.Duration   `json:"width"`
	OK     []int           `json:"ok"`
	Failed []int           `json:"failed"`
	Median []time.Duration `json:"median"` // of those OK, by nearest rank
	P99    []time.Duration `json:"p99"`
}

type sample struct {
	end, latency time.Duration
	ok           bool
}

// newPlots returns resolutions from fine to coarse, or none if there are no ops.
func newPlots(ops []Op, s span) []resolution {
	plots := []resolution{}
	if len(ops) == 0 {
		return plots
	}
	samples := make([]sample, len(ops))
	for i, op := range ops {
		call, end := s.interval(op.Call, op.Return)
		samples[i] = sample{end, end - call, op.OK}
	}
	slices.SortFunc(samples, func(a, b sample) int { return cmp.Compare(a.latency, b.latency) })
	for decade := time.Duration(1); ; decade *= 10 {
		for _, width := range []time.Duration{decade, 2 * decade, 5 * decade} {
			intervals := (s.length + width - 1) / width
			if intervals <= maxIntervals {
				plots = append(plots, newResolution(samples, width, int(intervals)))
			}
			if intervals <= fewIntervals {
				return plots
			}
		}
	}
}

// newResolution wants samples in order of latency. Each interval then meets
// its own in that order, and has only to count up to a percentile's rank.
func newResolution(samples []sample, width time.Duration, n int) resolution {
	r := resolution{width, make([]int, n), make([]int, n), make([]time.Duration, n), make([]time.Duration, n)}
	intervalOf := func(s sample) int { return min(int(s.end/width), n-1) }
	for _, s := range samples {
		if s.ok {
			r.OK[intervalOf(s)]++
		} else {
			r.Failed[intervalOf(s)]++
		}
	}
	seen := make([]int, n)
	for _, s := range samples {
		if !s.ok {
			continue
		}
		i := intervalOf(s)
		seen[i]++
		if seen[i] == (r.OK[i]+1)/2 {
			r.Median[i] = s.latency
		}
		if seen[i] == (r.OK[i]*99+99)/100 {
			r.P99[i] = s.latency
		}
	}
	return r
}
