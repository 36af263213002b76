package workload

import (
	"bytes"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/kilnsim/kiln/table"
)

// An interval is when an operation was called and when it was acknowledged, as ticks of a
// counter. One that has had no answer ends at never, and may take effect at any later time.
type interval struct{ call, end int }

const never = math.MaxInt

func (a interval) before(b interval) bool { return a.end < b.call }

// A put is the only write of a row. It gives each of backupFamilies the same value.
type put struct {
	interval
	value []byte
}

// A removal is the deletion of a row, or the drop of a range.
type removal struct {
	interval
	rows table.Range
}

var backupFamilies = []string{"a", "b"}

// tableHistory is all that has been done to a table, apart from what was refused.
type tableHistory struct {
	ticks    int
	puts     map[string]*put
	removals []*removal
}

func (h *tableHistory) tick() int {
	h.ticks++
	return h.ticks
}

func (h *tableHistory) begin() interval { return interval{h.tick(), never} }

// A mistake is a row that is wrong in a copy of the table.
type mistake struct{ row, text string }

func wrongRow(verb, row, why string) mistake {
	return mistake{row, fmt.Sprintf("%s row %q%s", verb, row, why)}
}

// mistakes returns why some rows cannot be a copy of the table that was taken during an interval.
// Each row may be from its own moment in the interval. Nothing is known of the rows that are unread.
func (h *tableHistory) mistakes(taken interval, found []table.Row, unread map[string]bool) (all []mistake) {
	seen := make(map[string]bool, len(found))
	for _, row := range found {
		switch p := h.puts[row.Key]; {
		case p == nil:
			all = append(all, wrongRow("has", row.Key, ", which was refused or never written"))
		case seen[row.Key]:
			all = append(all, wrongRow("has", row.Key, " twice"))
		case !p.isWhole(row):
			all = append(all, wrongRow("has", row.Key, " with the cells "+describe(row.Cells)))
		case taken.before(p.interval):
			all = append(all, wrongRow("has", row.Key, ", whose write began after it ended"))
		case h.removed(row.Key, func(r interval) bool { return p.before(r) && r.before(taken) }):
			all = append(all, wrongRow("has", row.Key, ", whose deletion was acknowledged before it began"))
		}
		seen[row.Key] = true
	}
	for _, key := range h.keys() {
		p := h.puts[key]
		mayRemove := func(r interval) bool { return !r.before(p.interval) && !taken.before(r) }
		if !seen[key] && !unread[key] && p.before(taken) && !h.removed(key, mayRemove) {
			all = append(all, wrongRow("lacks", key, ", whose write was acknowledged before it began"))
		}
	}
	return all
}

func (h *tableHistory) keys() []string { return slices.Sorted(maps.Keys(h.puts)) }

func (h *tableHistory) removed(row string, when func(interval) bool) bool {
	return slices.ContainsFunc(h.removals, func(r *removal) bool { return r.rows.Contains(row) && when(r.interval) })
}

func (p *put) isWhole(row table.Row) bool {
	return slices.EqualFunc(row.Cells, backupFamilies, func(c table.Cell, family string) bool {
		return c.Family == family && c.Qualifier == "" && bytes.Equal(c.Value, p.value)
	})
}

// A snapshot is what is known of the contents of a backup, and of every copy that is made of it.
type snapshot struct {
	taken interval
	had   map[string]bool // whether each row was there when it was last read
}

// mistakes also requires every reading of a snapshot to find the same rows.
func (s *snapshot) mistakes(h *tableHistory, found []table.Row, unread map[string]bool) []mistake {
	all, has := h.mistakes(s.taken, found, unread), map[string]bool{}
	for _, row := range found {
		has[row.Key] = true
	}
	if s.had == nil {
		s.had = map[string]bool{}
	}
	for _, key := range h.keys() {
		if unread[key] {
			continue
		}
		if had, known := s.had[key]; known && had != has[key] {
			all = append(all, wrongRow("has gained or lost", key, " since it was last read"))
		}
		s.had[key] = has[key]
	}
	return all
}
