package report

import (
	"math"
	"slices"
	"testing"
	"time"
)

func TestPlotsAgreeWithANaiveCount(t *testing.T) {
	r := invented(typical)
	r.Ops = append(r.Ops, Op{Call: r.Length - ms, Return: r.Length, OK: true})
	_, d := read(t, r)
	var widths []time.Duration
	for _, plot := range d.Plots {
		widths = append(widths, plot.Width)
		n := int(r.Length / plot.Width)
		latencies, failed := make([][]time.Duration, n), make([]int, n)
		for _, op := range r.Ops {
			if i := min(int(op.Return/plot.Width), n-1); op.OK {
				latencies[i] = append(latencies[i], op.Return-op.Call)
			} else {
				failed[i]++
			}
		}
		for i, l := range latencies {
			slices.Sort(l)
			percentile := func(p int) time.Duration {
				if len(l) == 0 {
					return 0
				}
				return l[int(math.Ceil(float64(p*len(l))/100))-1]
			}
			if plot.OK[i] != len(l) || plot.Failed[i] != failed[i] || plot.Median[i] != percentile(50) || plot.P99[i] != percentile(99) {
				t.Fatalf("interval %d of %v has %d, %d, %v, %v; want %d, %d, %v, %v", i, plot.Width,
					plot.OK[i], plot.Failed[i], plot.Median[i], plot.P99[i], len(l), failed[i], percentile(50), percentile(99))
			}
		}
	}
	if want := []time.Duration{10 * ms, 20 * ms, 50 * ms, 100 * ms, 200 * ms, 500 * ms, sec}; !slices.Equal(widths, want) {
		t.Errorf("the resolutions are %v, want %v", widths, want)
	}
}
