package raft_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// checkSafety reports diverged states before forked logs, which a leader may yet repair.
func (l *ledger) checkSafety() *finding {
	l.mu.Lock()
	defer l.mu.Unlock()
	var f finding
	switch c := l.diverged; {
	case c != nil:
		f.check = statesAgree
		f.note("after index %d, %s", c.index, c.difference())
	case l.forked != nil:
		f.check = logsMatch
	default:
		return nil
	}
	l.explainFork(&f)
	return &f
}

func (c *conflict) difference() string {
	both := maps.Clone(c.first.values)
	maps.Copy(both, c.second.values)
	var parts []string
	for _, key := range slices.Sorted(maps.Keys(both)) {
		if a, b := c.first.values[key], c.second.values[key]; a != b {
			parts = append(parts, fmt.Sprintf("%s is %+v on %s and %+v on %s", key, a, c.first.node, b, c.second.node))
		}
	}
	return strings.Join(parts, "; ")
}
