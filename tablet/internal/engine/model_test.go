package engine

import (
	"cmp"
	"encoding/binary"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/kilnsim/kiln/table"
)

// A model is a tablet with no files, log or markers. It discards cells at once.
type model struct {
	rows   map[string][]table.Cell // sorted
	schema table.Schema
}

func sameColumn(a, b table.Cell) bool { return a.Family == b.Family && a.Qualifier == b.Qualifier }

func inOrder(a, b table.Cell) int {
	return cmp.Or(cmp.Compare(a.Family, b.Family), cmp.Compare(a.Qualifier, b.Qualifier), cmp.Compare(b.Timestamp, a.Timestamp))
}

// newer counts the cells of the same column before cells[i].
func newer(cells []table.Cell, i int) int {
	return i - slices.IndexFunc(cells, func(c table.Cell) bool { return sameColumn(c, cells[i]) })
}

func keep(cells []table.Cell, wanted func(i int, c table.Cell) bool) (kept []table.Cell) {
	for i, c := range cells {
		if wanted(i, c) {
			kept = append(kept, c)
		}
	}
	return kept
}

func inRange(s string, r table.Range) bool { return s >= r.Start && (r.End == "" || s < r.End) }

func inTimes(t table.Timestamp, r table.TimeRange) bool {
	return t >= r.Start && (r.End == 0 || t < r.End)
}

func discards(r table.Retention, newer int, age int64) bool {
	some, all := false, len(r.Intersection) > 0
	for _, part := range r.Union {
		some = some || discards(part, newer, age)
	}
	for _, part := range r.Intersection {
		all = all && discards(part, newer, age)
	}
	return some || all || r.MaxVersions > 0 && newer >= r.MaxVersions || r.MaxAge > 0 && age > r.MaxAge.Microseconds()
}

func (m *model) family(name string) table.Family {
	return m.schema.Families[slices.IndexFunc(m.schema.Families, func(f table.Family) bool { return f.Name == name })]
}

// total returns what a cell holds once input has been added to it.
func (m *model) total(row string, input table.Cell) []byte {
	i := slices.IndexFunc(m.rows[row], func(c table.Cell) bool { return inOrder(c, input) == 0 })
	if i < 0 {
		return input.Value
	}
	a, b := int64(binary.BigEndian.Uint64(m.rows[row][i].Value)), int64(binary.BigEndian.Uint64(input.Value))
	totals := map[table.Aggregate]int64{table.Sum: a + b, table.Min: min(a, b), table.Max: max(a, b)}
	return binary.BigEndian.AppendUint64(nil, uint64(totals[m.family(input.Family).Aggregate]))
}

func (m *model) expire() {
	for key, cells := range m.rows {
		m.rows[key] = keep(cells, func(i int, c table.Cell) bool {
			return !discards(m.family(c.Family).Retention, newer(cells, i), time.Now().UnixMicro()-int64(c.Timestamp))
		})
	}
}

func (m *model) apply(row string, mutations []table.Mutation) {
	for _, mu := range mutations {
		cell := table.Cell{Family: mu.Family, Qualifier: mu.Qualifier, Timestamp: mu.Timestamp, Value: mu.Value}
		if mu.Kind == table.KindAdd {
			mu.Kind, cell.Value = table.KindSet, m.total(row, cell)
		}
		m.rows[row] = keep(m.rows[row], func(_ int, c table.Cell) bool {
			switch mu.Kind {
			case table.KindSet:
				return inOrder(c, cell) != 0
			case table.KindDeleteColumn:
				return !sameColumn(c, cell) || !inTimes(c.Timestamp, mu.Times)
			default:
				return mu.Kind == table.KindDeleteFamily && c.Family != mu.Family
			}
		})
		if mu.Kind == table.KindSet {
			m.rows[row] = append(m.rows[row], cell)
			slices.SortFunc(m.rows[row], inOrder)
		}
	}
	m.expire()
}

// update returns the cells that updates would write, each with the least timestamp
// that it may have, or false if one is not a counter.
func (m *model) update(row string, updates []table.Update) (written []table.Cell, ok bool) {
	for _, u := range updates {
		isIt := func(c table.Cell) bool { return c.Family == u.Family && c.Qualifier == u.Qualifier }
		cell, known := table.Cell{Family: u.Family, Qualifier: u.Qualifier}, slices.Concat(written, m.rows[row])
		i := slices.IndexFunc(known, isIt)
		if i >= 0 {
			cell = known[i]
		}
		switch {
		case u.Appends:
			cell.Value = slices.Concat(cell.Value, u.Suffix)
		case i < 0:
			cell.Value = binary.BigEndian.AppendUint64(nil, uint64(u.Delta))
		case len(cell.Value) == 8:
			cell.Value = binary.BigEndian.AppendUint64(nil, binary.BigEndian.Uint64(cell.Value)+uint64(u.Delta))
		default:
			return nil, false
		}
		written = append(slices.DeleteFunc(written, isIt), cell)
	}
	slices.SortFunc(written, inOrder)
	return written, true
}

func (m *model) read(q query) (lines []string) {
	keys := slices.Sorted(maps.Keys(m.rows))
	if q.Reverse {
		slices.Reverse(keys)
	}
	found := 0
	for _, key := range keys {
		cells := filtered(q.Filter, key, m.rows[key])
		wanted := slices.ContainsFunc(q.Ranges, func(r table.Range) bool { return inRange(key, r) })
		if wanted && len(cells) > 0 && (q.MaxRows == 0 || found < q.MaxRows) {
			found, lines = found+1, append(lines, show(key, cells)...)
		}
	}
	return lines
}

// patterns are those that the tests use, and what each means.
var patterns = map[string]func(string) bool{
	"":         func(s string) bool { return s == "" },
	"f":        func(s string) bool { return s == "f" },
	"f+|a":     func(s string) bool { return s == "a" || s != "" && strings.Trim(s, "f") == "" },
	`\C\C+`:    func(s string) bool { return len(s) >= 2 },
	"\\C*\xff": func(s string) bool { return strings.HasSuffix(s, "\xff") },
	`[^\x00]*`: func(s string) bool { return !strings.Contains(s, "\x00") },
	`(?i)[GQ].*`: func(s string) bool {
		return s != "" && strings.ContainsAny(s[:1], "gqGQ") && !strings.Contains(s, "\n")
	},
}

func filtered(f table.Filter, row string, cells []table.Cell) []table.Cell {
	var sunk []table.Cell
	cells = sift(f, row, cells, &sunk)
	cells = append(sunk, cells...)
	slices.SortStableFunc(cells, inOrder)
	return cells
}

// sift is a filter at its plainest: a whole row at a time, with no short cuts.
func sift(f table.Filter, row string, cells []table.Cell, sunk *[]table.Cell) (out []table.Cell) {
	switch f.Kind {
	case table.KindChain:
		for _, part := range f.Filters {
			cells = sift(part, row, cells, sunk)
		}
		return cells
	case table.KindInterleave:
		for _, part := range f.Filters {
			out = append(out, sift(part, row, cells, sunk)...)
		}
		slices.SortStableFunc(out, inOrder)
		return out
	case table.KindIf:
		if len(sift(f.Filters[0], row, cells, sunk)) > 0 {
			return sift(f.Filters[1], row, cells, sunk)
		}
		return sift(f.Filters[2], row, cells, sunk)
	case table.KindSink:
		*sunk = append(*sunk, cells...)
		return nil
	default:
	}
	out = keep(cells, func(i int, c table.Cell) bool { return passes(f, row, c, i, newer(cells, i)) })
	for i := range out {
		switch f.Kind {
		case table.KindStripValues:
			out[i].Value = nil
		case table.KindLabel:
			out[i].Label = f.Text
		default:
		}
	}
	return out
}

func passes(f table.Filter, row string, c table.Cell, inRow, inColumn int) bool {
	switch f.Kind {
	case table.KindRowKeyMatches:
		return patterns[f.Text](row)
	case table.KindFamilyMatches:
		return patterns[f.Text](c.Family)
	case table.KindQualifierMatches:
		return patterns[f.Text](c.Qualifier)
	case table.KindValueMatches:
		return patterns[f.Text](string(c.Value))
	case table.KindSample:
		return f.Fraction == 1
	case table.KindColumns:
		return c.Family == f.Text && inRange(c.Qualifier, f.Range)
	case table.KindDuring:
		return inTimes(c.Timestamp, f.Times)
	case table.KindValueIn:
		return inRange(string(c.Value), f.Range)
	case table.KindValueHasBits:
		return len(c.Value) == 1 && ^c.Value[0]&f.Text[0] == 0
	case table.KindSkipCells:
		return inRow >= f.Count
	case table.KindFirstCells:
		return inRow < f.Count
	case table.KindNewest:
		return inColumn < f.Count
	default:
		return f.Kind != table.KindBlockAll
	}
}
