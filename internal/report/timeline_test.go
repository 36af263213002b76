package report

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

func TestEveryNodeThatIsNamedHasALane(t *testing.T) {
	_, d := read(t, Run{
		Length:   sec,
		Nodes:    []string{"b", "a", "b"},
		Faults:   []Fault{{Kind: "bit-rot", Nodes: []string{"c", "a", "c"}}, {Kind: "gremlin"}},
		Holdings: []Holding{{Node: "d"}},
		Ops:      []Op{{Node: "b", Return: sec}, {Node: "not listed"}},
	})
	var got []string
	for _, l := range d.Timeline.Lanes {
		for _, b := range l.Faults.Bars {
			l.Name += " " + d.Timeline.Faults[b.Item].Family
		}
		got = append(got, fmt.Sprint(l.Name, " ", len(l.Holdings.Bars), " ", slices.Index(l.Failed, 1)))
	}
	want := []string{"(whole run) other 0 -1", "b 0 1999", "a disk 0 -1", "c disk 0 -1", "d 1 -1"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestOverlappingBarsAreStacked(t *testing.T) {
	var s stack
	var rows []int
	for _, b := range []bar{{From: 0, To: 10}, {From: 2, To: 2}, {From: 2, To: 6}, {From: 4, To: 8}, {From: 5, To: 20}, {From: 10, To: 12}} {
		s.push(b, 3)
		rows = append(rows, s.Bars[len(s.Bars)-1].Row)
	}
	// The fifth finds no free row, and shares the one that ends first.
	if want := []int{0, 1, 2, 1, 2, 0}; !slices.Equal(rows, want) || s.Rows != 3 {
		t.Errorf("got %v in %d rows, want %v", rows, s.Rows, want)
	}
}

func TestATimelinePastItsLimitsSaysSo(t *testing.T) {
	r := Run{Holdings: make([]Holding, maxHoldings+1), Marks: make([]Mark, maxMarks+1)}
	for i := range maxLanes {
		r.Nodes = append(r.Nodes, fmt.Sprint(i))
	}
	for i := range time.Duration(maxFaults + 1) {
		r.Faults = append(r.Faults, Fault{Nodes: []string{"0"}, From: i * ms})
	}
	r.Marks[0] = Mark{At: ms, Bad: true}
	page, d := read(t, r)
	wantIn(t, page, "Only 2,000 of 2,001 lanes", "Only 10,000 of 10,001 faults", "Only 120,000 of 120,001 holdings", "Only 1,000 of 1,001 marks")
	if tl := d.Timeline; tl.Faults[0].From != 0 || !tl.Marks[maxMarks-1].Bad {
		t.Error("what was nearest to the violation was left out")
	}
}
