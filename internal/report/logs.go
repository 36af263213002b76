package report

import (
	"fmt"
	"time"
)

const (
	maxLogLines = 200_000
	maxLogBytes = 32 << 20
)

// logs are lines in order of time, held by column because that packs better.
type logs struct {
	Nodes   []string        `json:"nodes"`
	Gap     []time.Duration `json:"gap"`  // since the line before
	Node    []int           `json:"node"` // an index of Nodes
	Level   []int           `json:"level"`
	Text    []string        `json:"text"`
	Omitted omissions       `json:"-"`
}

func newLogs(all []Log, s span) logs {
	when := func(l Log) (_, _ time.Duration) { return l.At, l.At }
	kept := nearest(s, all, maxLogLines, when)
	for i := range kept {
		kept[i].Text = visible(kept[i].Text, maxLine)
	}
	for size := textBytes(kept); size > maxLogBytes; size = textBytes(kept) {
		// Aim a little low, so that a few rounds are enough.
		kept = nearest(s, kept, int(0.99*float64(len(kept))*maxLogBytes/float64(size)), when)
	}

	n := len(kept)
	l := logs{Gap: make([]time.Duration, n), Node: make([]int, n), Level: make([]int, n), Text: make([]string, n)}
	nodes := newNames()
	var last time.Duration
	for i, line := range kept {
		at := s.clamp(line.At)
		l.Gap[i], l.Node[i], l.Level[i], l.Text[i] = at-last, nodes.add(line.Node), int(line.Level), line.Text
		last = at
	}
	l.Nodes = nodes.shown
	l.Omitted.note(n, len(all), "log lines")
	if n < len(all) {
		l.Omitted = append(l.Omitted, fmt.Sprintf("They run from %v to %v.", l.Gap[0], last))
	}
	return l
}

func textBytes(lines []Log) (n int) {
	for _, l := range lines {
		n += len(l.Text)
	}
	return n
}
