package main

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/kilnsim/kiln/internal/paper"
)

// published is the table of figure 6 in Chang et al., "Bigtable: A Distributed Storage System for
// Structured Data", OSDI 2006: values a second for each server, by the number of servers.
var published = map[paper.Benchmark]map[int]float64{
	paper.RandomReads:      {1: 1212, 50: 593, 250: 479, 500: 241},
	paper.MemoryReads:      {1: 10811, 50: 8511, 250: 8000, 500: 6250},
	paper.RandomWrites:     {1: 8850, 50: 3745, 250: 3425, 500: 2000},
	paper.SequentialReads:  {1: 4425, 50: 2463, 250: 2625, 500: 2469},
	paper.SequentialWrites: {1: 8547, 50: 3623, 250: 2451, 500: 1905},
	paper.Scans:            {1: 15385, 50: 10526, 250: 9524, 500: 7843},
}

// A figure is the results of all the experiments.
type figure struct {
	rows, callers int // for each server
	sizes         []int
	rates         map[paper.Benchmark][]float64 // for each size
}

func title(b paper.Benchmark) string {
	if b == paper.MemoryReads {
		return "random reads, in memory"
	}
	return strings.ReplaceAll(string(b), "-", " ")
}

func withCommas(x float64) string {
	s := strconv.Itoa(int(math.Round(x)))
	for i := len(s) - 3; i > 0; i -= 3 {
		s = s[:i] + "," + s[i:]
	}
	return s
}

// table is in Markdown.
func (f figure) table() string {
	s := new(strings.Builder)
	s.WriteString("| Values a second for each server: Kiln, simulated (the paper, measured) |")
	for _, size := range f.sizes {
		fmt.Fprintf(s, " %d |", size)
	}
	fmt.Fprintf(s, "\n|---|%s\n", strings.Repeat("--:|", len(f.sizes)))
	for _, b := range paper.Benchmarks() {
		fmt.Fprintf(s, "| %s |", title(b))
		for i, size := range f.sizes {
			fmt.Fprintf(s, " %s", withCommas(f.rates[b][i]))
			if theirs, ok := published[b][size]; ok {
				fmt.Fprintf(s, " (%s)", withCommas(theirs))
			}
			s.WriteString(" |")
		}
		s.WriteString("\n")
	}
	return s.String()
}

// The plot is two rows of three panels, which share a logarithmic scale.
const (
	plotWidth, plotHeight   = 960, 690
	panelWidth, panelHeight = 270, 200
	lowest, highest         = 100, 300_000

	ours   = `stroke="#0b62c4" fill="#0b62c4"`
	theirs = `stroke="#a34a00" fill="#a34a00" stroke-dasharray="5 4"`
)

// plot is in SVG.
func (f figure) plot() string {
	s := new(strings.Builder)
	fmt.Fprintf(s, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" font-family="sans-serif" font-size="12" fill="#222">
<title>The Bigtable paper's six benchmarks: Kiln in its simulator, beside the paper's measurements</title>
<rect width="100%%" height="100%%" fill="#fff"/>
<text x="20" y="30" font-size="18" font-weight="bold">1000-byte values a second for each tablet server: simulated Kiln beside Bigtable</text>
<g %s><path d="M20 54h30" stroke-width="2"/><text x="58" y="58" stroke="none">Kiln, SIMULATED: latency and bandwidth only, no CPU time. %s rows and %d callers for each server.</text></g>
<g %s><path d="M20 74h30" stroke-width="2"/><text x="58" y="78" stroke="none">Bigtable, measured on real machines with 1 GB for each server: Chang et al., OSDI 2006, figure 6.</text></g>
`, plotWidth, plotHeight, ours, withCommas(float64(f.rows)), f.callers, theirs)
	for i, b := range paper.Benchmarks() {
		fmt.Fprintf(s, "<g transform=\"translate(%d %d)\">\n", 76+i%3*(panelWidth+24), 128+i/3*(panelHeight+80))
		f.panel(s, b, i%3 == 0)
		s.WriteString("</g>\n")
	}
	fmt.Fprintf(s, `<text x="20" y="%d">The scale is logarithmic. Computing is free in the simulator, so the heights do not say which system is faster.</text>
</svg>
`, plotHeight-16)
	return s.String()
}

func height(rate float64) float64 {
	return panelHeight * math.Log(highest/min(max(rate, lowest), highest)) / math.Log(highest/lowest)
}

func (f figure) across(i int) float64 { return panelWidth * (float64(i) + 0.5) / float64(len(f.sizes)) }

func (f figure) panel(s *strings.Builder, b paper.Benchmark, withScale bool) {
	fmt.Fprintf(s, "<text y=\"-10\" font-size=\"14\" font-weight=\"bold\">%s</text>\n", title(b))
	fmt.Fprintf(s, "<rect width=\"%d\" height=\"%d\" fill=\"none\" stroke=\"#bbb\"/>\n", panelWidth, panelHeight)
	for rate := float64(lowest); rate < highest; rate *= 10 {
		fmt.Fprintf(s, "<path d=\"M0 %.1fh%d\" stroke=\"#0002\"/>\n", height(rate), panelWidth)
		if withScale {
			fmt.Fprintf(s, "<text x=\"-6\" y=\"%.1f\" text-anchor=\"end\">%s</text>\n", height(rate)+4, withCommas(rate))
		}
	}
	measured := make([]float64, len(f.sizes))
	for i, size := range f.sizes {
		measured[i] = published[b][size]
		fmt.Fprintf(s, "<text x=\"%.1f\" y=\"%d\" text-anchor=\"middle\">%d</text>\n", f.across(i), panelHeight+16, size)
	}
	fmt.Fprintf(s, "<text x=\"%d\" y=\"%d\" text-anchor=\"middle\" fill=\"#666\">tablet servers</text>\n", panelWidth/2, panelHeight+32)
	f.curve(s, theirs, measured, f.rates[b])
	f.curve(s, ours, f.rates[b], measured)
}

// curve draws the rates that are not zero, each with its number on the side away from the other curve.
func (f figure) curve(s *strings.Builder, style string, rates, other []float64) {
	fmt.Fprintf(s, "<g %s text-anchor=\"middle\" font-size=\"11\">\n", style)
	var points []string
	for i, rate := range rates {
		if rate == 0 {
			continue
		}
		x, y, offset := f.across(i), height(rate), -8.0
		if rate < other[i] {
			offset = 16
		}
		points = append(points, fmt.Sprintf("%.1f,%.1f", x, y))
		fmt.Fprintf(s, "<circle cx=\"%.1f\" cy=\"%.1f\" r=\"3\" stroke=\"none\"/><text x=\"%.1[1]f\" y=\"%.1[3]f\" stroke=\"none\">%[4]s</text>\n", x, y, y+offset, withCommas(rate))
	}
	fmt.Fprintf(s, "<polyline points=%q fill=\"none\" stroke-width=\"2\"/>\n</g>\n", strings.Join(points, " "))
}
