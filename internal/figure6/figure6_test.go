package main

import (
	"encoding/xml"
	"slices"
	"strings"
	"testing"

	"github.com/kilnsim/kiln/internal/paper"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/sim"
)

func TestMain(m *testing.M) { sim.Main(m) }

// Scaling the data down must not let random reads hit a cache, nor make the others fetch a block twice.
func TestReadsFetchWhatThePapersDid(t *testing.T) {
	for b, want := range map[paper.Benchmark]struct{ least, most float64 }{
		paper.RandomReads:     {0.9 * gigabit / blockSize, 1.05 * gigabit / blockSize},
		paper.Scans:           {0.7 * gigabit / valueSize, gigabit / valueSize},
		paper.SequentialReads: {15_000, 16 / 0.0005}, // its callers, over a round trip
	} {
		got, err := experiment{Benchmark: b, Servers: 1, Rows: usualRows, Callers: usualCallers}.run()
		if err != nil || got.Rate() < want.least || got.Rate() > want.most {
			t.Errorf("%s: %.0f a second, want %+v; %v", b, got.Rate(), want, err)
		}
	}
}

func TestTheTableAndThePlotShowBothSides(t *testing.T) {
	f := figure{rows: 100, callers: 2, sizes: []int{1, 7}, rates: map[paper.Benchmark][]float64{}}
	for i, b := range paper.Benchmarks() {
		f.rates[b] = []float64{1000 + float64(i), 123456.7}
	}
	if want := "\n| scans | 1,005 (15,385) | 123,457 |\n"; !strings.HasSuffix(f.table(), want) {
		t.Errorf("the table does not end with %q:\n%s", want, f.table())
	}
	var plot struct {
		Groups []struct {
			Text    string   `xml:"text"`
			Numbers []string `xml:"g>text"`
		} `xml:"g"`
	}
	testkit.Must(t, xml.Unmarshal([]byte(f.plot()), &plot))
	if legend := plot.Groups[0].Text; !strings.Contains(legend, "SIMULATED") {
		t.Errorf("the legend is %q", legend)
	}
	if got := plot.Groups[len(plot.Groups)-1].Numbers; !slices.Equal(got, []string{"15,385", "1,005", "123,457"}) {
		t.Errorf("the last panel has %q", got)
	}
}

func TestBadSizesAreRefused(t *testing.T) {
	for _, list := range []string{"", "1,x", "0", "1,601"} {
		if sizes, err := parseSizes(experiment{Rows: usualRows, Callers: usualCallers}, list); err == nil {
			t.Errorf("%q gave %v", list, sizes)
		}
	}
}
