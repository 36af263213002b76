package workload

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/kilnsim/kiln/table"
)

// Timestamps are either ancient or far ahead, so that no jump of a clock changes
// which have expired.
const (
	maxAge   = 10 * 365 * 24 * time.Hour
	farAhead = table.Timestamp(1 << 60)
)

// The serial is the number of writes that a row has had.
const serialFamily = "serial"

// kept has each family's rule, and says again without it which versions stay.
var kept = []struct {
	table.Family
	stays func(newer int, ancient bool) bool
}{
	{table.Family{Name: "all"}, func(int, bool) bool { return true }},
	{
		table.Family{Name: "both", Retention: table.Retention{Union: []table.Retention{{MaxVersions: 3}, {MaxAge: maxAge}}}},
		func(newer int, ancient bool) bool { return newer < 3 && !ancient },
	},
	{
		table.Family{Name: "either", Retention: table.Retention{Intersection: []table.Retention{{MaxVersions: 1}, {MaxAge: maxAge}}}},
		func(newer int, ancient bool) bool { return newer < 1 || !ancient },
	},
	{table.Family{Name: "last", Retention: table.Retention{MaxVersions: 2}}, func(newer int, _ bool) bool { return newer < 2 }},
}

// afterWrite returns what a row holds once the mutations are applied to it.
func afterWrite(before []table.Cell, mutations []table.Mutation) (after []table.Cell) {
	cells := slices.Clone(before)
	for _, m := range mutations {
		cells = slices.DeleteFunc(cells, func(c table.Cell) bool {
			inColumn := c.Family == m.Family && c.Qualifier == m.Qualifier
			switch m.Kind {
			case table.KindSet:
				return inColumn && c.Timestamp == m.Timestamp
			case table.KindDeleteColumn:
				return inColumn && c.Timestamp >= m.Times.Start && (m.Times.End == 0 || c.Timestamp < m.Times.End)
			default:
				return m.Kind == table.KindDeleteRow || c.Family == m.Family
			}
		})
		if m.Kind == table.KindSet {
			cells = append(cells, cellOf(m))
		}
	}
	slices.SortFunc(cells, compareCells)
	return keepVersions(cells, func(c table.Cell, newer int) bool {
		for _, f := range kept {
			if f.Name == c.Family {
				return f.stays(newer, c.Timestamp < farAhead)
			}
		}
		return true
	})
}

func cellOf(m table.Mutation) table.Cell {
	return table.Cell{Family: m.Family, Qualifier: m.Qualifier, Timestamp: m.Timestamp, Value: m.Value}
}

func compareCells(a, b table.Cell) int {
	return cmp.Or(cmp.Compare(a.Family, b.Family), cmp.Compare(a.Qualifier, b.Qualifier), cmp.Compare(b.Timestamp, a.Timestamp))
}

func sameCells(a, b []table.Cell) bool {
	return slices.EqualFunc(a, b, func(a, b table.Cell) bool { return compareCells(a, b) == 0 && string(a.Value) == string(b.Value) })
}

// keepVersions asks about each cell, and how many of its column come before it.
func keepVersions(cells []table.Cell, keep func(c table.Cell, newer int) bool) (left []table.Cell) {
	newer := 0
	for i, c := range cells {
		if newer++; i == 0 || c.Family != cells[i-1].Family || c.Qualifier != cells[i-1].Qualifier {
			newer = 0
		}
		if keep(c, newer) {
			left = append(left, c)
		}
	}
	return left
}

func describe(cells []table.Cell) string {
	parts := make([]string, len(cells))
	for i, c := range cells {
		at := fmt.Sprint(c.Timestamp)
		if c.Timestamp >= farAhead {
			at = fmt.Sprint("far+", c.Timestamp-farAhead)
		}
		parts[i] = fmt.Sprintf("%s:%q@%s=%.*q", c.Family, c.Qualifier, at, tagSize, c.Value)
	}
	return "[" + strings.Join(parts, " ") + "]"
}
