package report

import (
	"cmp"
	"slices"
	"strings"
	"time"
)

const (
	maxLanes    = 2_000
	maxFaults   = 10_000
	maxHoldings = 120_000
	maxMarks    = 1_000

	// What overlaps in a lane is stacked, up to so many rows. Beyond that,
	// bars cover each other, and only hovering tells them apart.
	maxFaultRows   = 4
	maxHoldingRows = 48

	// A lane's operations are counted in cells, of which all lanes together
	// have a fixed number.
	maxLaneCells = 2_000
	maxCells     = 200_000
)

// wholeRun names the lane of faults that name no node.
const wholeRun = "(whole run)"

type timeline struct {
	Lanes   []lane    `json:"lanes"`
	Faults  []fault   `json:"faults"`
	Marks   []mark    `json:"marks"`
	Groups  []string  `json:"groups"`
	Texts   []string  `json:"texts"`
	Omitted omissions `json:"-"`
}

type lane struct {
	Name     string `json:"name"`
	Faults   stack  `json:"faults"`
	Holdings stack  `json:"holdings"`
	OK       []int  `json:"ok,omitempty"` // operations, in equal cells of the run
	Failed   []int  `json:"failed,omitempty"`
}

// A stack holds bars in rows, so that they do not overlap.
type stack struct {
	Bars []bar `json:"bars,omitempty"`
	Rows int   `json:"rows"`
	ends []time.Duration
}

type bar struct {
	From  time.Duration `json:"from"`
	To    time.Duration `json:"to"`
	Row   int           `json:"row"`
	Item  int           `json:"item"`  // an index of Faults, or for a holding of Texts
	Group int           `json:"group"` // for a holding, an index of Groups
}

type fault struct {
	Kind   string        `json:"kind"`
	Family string        `json:"family"`
	Text   string        `json:"text"`
	Nodes  string        `json:"nodes"`
	From   time.Duration `json:"from"`
	To     time.Duration `json:"to"`
}

type mark struct {
	At   time.Duration `json:"at"`
	Text string        `json:"text"`
	Bad  bool          `json:"bad"`
}

// push puts b in the first row that is free, or failing that the one that
// will be free first. Bars must come in order of their start.
func (s *stack) push(b bar, maxRows int) {
	b.Row = slices.IndexFunc(s.ends, func(end time.Duration) bool { return end <= b.From })
	switch {
	case b.Row >= 0:
	case s.Rows < maxRows:
		b.Row = s.Rows
		s.Rows++
		s.ends = append(s.ends, 0)
	default:
		b.Row = slices.Index(s.ends, slices.Min(s.ends))
	}
	// An instant takes up room too, or what starts with it would hide it.
	s.ends[b.Row] = max(s.ends[b.Row], b.To, b.From+1)
	s.Bars = append(s.Bars, b)
}

// familyOf says which colour a kind of fault has.
func familyOf(kind string) string {
	switch kind {
	case "kill", "power-loss", "pause", "rolling-restart":
		return "process"
	case "partition", "one-way-partition", "partial-partition", "clog", "loss", "delay", "bandwidth", "reset", "half-open":
		return "network"
	case "disk-error", "disk-full", "disk-stall", "bit-rot", "bit-burst", "zeroed-sectors", "misdirected-write", "truncation", "lost-file":
		return "disk"
	case "clock-jump":
		return "clock"
	default:
		return "other"
	}
}

func newTimeline(r Run, s span) timeline {
	faults := nearest(s, r.Faults, maxFaults, func(f Fault) (_, _ time.Duration) { return f.From, f.To })
	holdings := nearest(s, r.Holdings, maxHoldings, func(h Holding) (_, _ time.Duration) { return h.From, h.To })
	nodes := laneNames(r.Nodes, faults, holdings)

	t := timeline{Lanes: make([]lane, min(len(nodes.shown), maxLanes))}
	for i := range t.Lanes {
		t.Lanes[i].Name = nodes.shown[i]
	}
	t.addFaults(faults, nodes, s)
	t.addHoldings(holdings, nodes, s)
	t.addOps(r.Ops, nodes, s)
	t.addMarks(r.Marks, s)

	t.Omitted.note(len(t.Lanes), len(nodes.shown), "lanes")
	t.Omitted.note(len(faults), len(r.Faults), "faults")
	t.Omitted.note(len(holdings), len(r.Holdings), "holdings")
	t.Omitted.note(len(t.Marks), len(r.Marks), "marks")
	return t
}

func laneNames(listed []string, faults []Fault, holdings []Holding) *names {
	nodes := newNames()
	if slices.ContainsFunc(faults, func(f Fault) bool { return len(f.Nodes) == 0 }) {
		nodes.add(wholeRun)
	}
	for _, node := range listed {
		nodes.add(node)
	}
	for _, f := range faults {
		for _, node := range f.Nodes {
			nodes.add(node)
		}
	}
	for _, h := range holdings {
		nodes.add(h.Node)
	}
	return nodes
}

// laneOf returns nil if node has no lane.
func (t *timeline) laneOf(node string, nodes *names) *lane {
	if i, ok := nodes.index[node]; ok && i < len(t.Lanes) {
		return &t.Lanes[i]
	}
	return nil
}

func (t *timeline) addFaults(faults []Fault, nodes *names, s span) {
	t.Faults = make([]fault, len(faults))
	for i, f := range faults {
		from, to := s.interval(f.From, f.To)
		t.Faults[i] = fault{
			Kind: visible(cmp.Or(f.Kind, "fault"), maxName), Family: familyOf(f.Kind),
			Text: visible(f.Text, maxLine), Nodes: listOf(f.Nodes), From: from, To: to,
		}
		targets := slices.Compact(slices.Sorted(slices.Values(f.Nodes)))
		if len(targets) == 0 {
			targets = []string{wholeRun}
		}
		for _, node := range targets {
			if l := t.laneOf(node, nodes); l != nil {
				l.Faults.push(bar{From: from, To: to, Item: i}, maxFaultRows)
			}
		}
	}
}

// listOf names the first few of nodes. The lanes show the rest.
func listOf(nodes []string) string {
	const few = 8
	var first []string
	for _, node := range nodes[:min(len(nodes), few)] {
		first = append(first, visible(node, maxName))
	}
	list := strings.Join(first, ", ")
	if len(nodes) > few {
		list += " and " + commas(len(nodes)-few) + " more"
	}
	return list
}

func (t *timeline) addHoldings(holdings []Holding, nodes *names, s span) {
	groups, texts := newNames(), newNames()
	for _, h := range holdings {
		if l := t.laneOf(h.Node, nodes); l != nil {
			from, to := s.interval(h.From, h.To)
			l.Holdings.push(bar{From: from, To: to, Item: texts.add(h.Text), Group: groups.add(h.Group)}, maxHoldingRows)
		}
	}
	t.Groups, t.Texts = groups.shown, texts.shown
}

func (t *timeline) addOps(ops []Op, nodes *names, s span) {
	cells := min(maxLaneCells, maxCells/max(len(t.Lanes), 1))
	for _, op := range ops {
		l := t.laneOf(op.Node, nodes)
		if l == nil {
			continue
		}
		if l.OK == nil {
			l.OK, l.Failed = make([]int, cells), make([]int, cells)
		}
		_, end := s.interval(op.Call, op.Return)
		cell := min(int(float64(end)/float64(s.length)*float64(cells)), cells-1)
		if op.OK {
			l.OK[cell]++
		} else {
			l.Failed[cell]++
		}
	}
}

func (t *timeline) addMarks(marks []Mark, s span) {
	t.Marks = []mark{}
	for _, m := range nearest(s, marks, maxMarks, func(m Mark) (_, _ time.Duration) { return m.At, m.At }) {
		t.Marks = append(t.Marks, mark{s.clamp(m.At), visible(m.Text, maxName), m.Bad})
	}
}
