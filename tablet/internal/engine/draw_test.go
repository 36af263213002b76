package engine

import (
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/kilnsim/kiln/table"
)

// Time passes in ticks, and ages fall between them, so that the moments which an
// operation takes never decide whether a cell has expired.
const tick = 10 * time.Minute

// tallied is the family that is an aggregate, of a kind that each run draws.
const tallied = "n"

var (
	someRows       = []string{"a", "a\x00", "a\x00\xff", "g\n", "k2", "k29", "k299", "k3", "\xff"}
	someQualifiers = []string{"", "\x00", "q", "q\xff"}
	someFamilies   = []string{"f", tallied, "ff", "g", "late"} // the last is added by a change of schema
	page           = strings.Repeat("<p>Pages repeat themselves, at length.</p>\n", 3)
	someValues     = []string{"", "a", "c", "\x80\xff", "\x00\x00\x00\x00\x00\x00\x00\x07", page, page + "ff", "gone " + page}
)

// A dice draws what one step does. Each step has its own, so that it stays the same
// when rapid takes other steps away.
type dice struct {
	*rand.Rand
	epoch    time.Time
	families []string
	breadth  int // how many rows and qualifiers are in use; with few, versions pile up
}

func pick[T any](d dice, choices ...T) T { return choices[d.IntN(len(choices))] }

func some[T any](d dice, least, most int, draw func() T) []T {
	all := make([]T, least+d.IntN(most-least+1))
	for i := range all {
		all[i] = draw()
	}
	return all
}

func (d dice) row() string       { return pick(d, someRows[:min(d.breadth*d.breadth, len(someRows))]...) }
func (d dice) qualifier() string { return pick(d, someQualifiers[:d.breadth]...) }
func (d dice) family() string    { return pick(d, d.families...) }

func (d dice) timestamp() table.Timestamp {
	if d.IntN(10) == 0 {
		return pick[table.Timestamp](d, 0, 1, math.MaxInt64)
	}
	return table.Timestamp(d.epoch.Add(time.Duration(d.IntN(5)-2) * tick).UnixMicro())
}

func (d dice) times() table.TimeRange {
	a, b := d.timestamp(), d.timestamp()
	return table.TimeRange{Start: min(a, b), End: pick(d, 0, max(a, b), max(a, b))}
}

func (d dice) span(choices []string) table.Range {
	a, b := pick(d, choices...)+pick(d, "", "", "\x00", "95"), pick(d, choices...)
	return pick(d, table.Only(a), table.Only(b), table.Range{Start: a}, table.Range{End: a}, table.Range{Start: min(a, b), End: max(a, b)})
}

func (d dice) mutation() table.Mutation {
	switch n, family, qualifier := d.IntN(40), d.family(), d.qualifier(); {
	case n < 1:
		return table.DeleteRow()
	case n < 3:
		return table.DeleteFamily(family)
	case n < 5:
		return table.DeleteColumn(family, qualifier)
	case n < 8:
		return table.DeleteVersions(family, qualifier, d.times())
	case n < 14:
		return table.DeleteVersion(family, qualifier, d.timestamp())
	case family == tallied:
		return table.Add(family, qualifier, pick(d, d.timestamp(), d.timestamp(), 0, table.ServerTime), pick(d, 1, -3, 7, d.Int64(), math.MinInt64))
	case n < 16:
		return table.Set(family, qualifier, []byte(pick(d, someValues...)))
	default:
		return table.SetAt(family, qualifier, d.timestamp(), []byte(pick(d, someValues...)))
	}
}

func (d dice) update() table.Update {
	family, qualifier := d.family(), d.qualifier()
	if family == tallied {
		family = someFamilies[0]
	}
	return pick(d, table.Increment(family, qualifier, d.Int64()), table.Append(family, qualifier, []byte(pick(d, someValues...))))
}

func (d dice) query() (q query) {
	q = query{Reverse: d.IntN(2) == 0, MaxRows: pick(d, 0, 0, 1, 2), Filter: d.filter(d.IntN(4), true, true)}
	drawn := some(d, 1, 3, func() table.Range { return pick(d, d.span(someRows), table.Only(d.row()), table.Range{}) })
	slices.SortFunc(drawn, func(a, b table.Range) int { return strings.Compare(a.Start, b.Start) })
	for _, r := range drawn {
		if n := len(q.Ranges); n == 0 || q.Ranges[n-1].End != "" && q.Ranges[n-1].End <= r.Start {
			q.Ranges = append(q.Ranges, r)
		}
	}
	return q
}

func (d dice) filter(depth int, maySink, mayLabel bool) table.Filter {
	if depth > 0 {
		switch d.IntN(6) {
		case 0, 1, 2:
			labelled := d.IntN(3)
			return table.Chain(some(d, 1, 3, func() table.Filter {
				labelled--
				return d.filter(depth-1, maySink, mayLabel && labelled == -1)
			})...)
		case 3, 4:
			return table.Interleave(some(d, 0, 3, func() table.Filter { return d.filter(depth-1, maySink, mayLabel) })...)
		default:
			return table.If(d.filter(depth-1, false, mayLabel), d.filter(depth-1, false, mayLabel), d.filter(depth-1, false, mayLabel))
		}
	}
	pattern, n := pick(d, slices.Sorted(maps.Keys(patterns))...), 1+d.IntN(3)
	column, columns := table.Column(d.family(), d.qualifier()), table.Columns(d.family(), d.span(someQualifiers))
	leaves := []table.Filter{
		table.PassAll(), table.PassAll(), table.BlockAll(), table.Sample(pick(d, 0.0, 1, 1)), table.StripValues(),
		table.RowKeyMatches(pattern), table.FamilyMatches(pattern), table.QualifierMatches(pattern), table.ValueMatches(pattern),
		column, column, column, columns, columns, table.During(d.times()), table.During(d.times()),
		table.ValueIn(d.span(someValues)), table.ValueHasBits([]byte{3}),
		table.SkipCells(n - 1), table.SkipCells(n), table.FirstCells(n), table.FirstCells(n), table.Newest(n), table.Newest(1),
	}
	if maySink {
		leaves = append(leaves, table.Sink(), table.Sink())
	}
	if mayLabel {
		leaves = append(leaves, table.Label(pick(d, "x", "y")))
	}
	return pick(d, leaves...)
}

func (d dice) retention(depth int) table.Retention {
	parts := func() []table.Retention {
		return some(d, 1, 2, func() table.Retention { return d.retention(depth - 1) })
	}
	versions, age := table.Retention{MaxVersions: 1 + d.IntN(2)}, table.Retention{MaxAge: time.Duration(d.IntN(4))*tick + tick/2}
	if depth == 0 {
		return pick(d, versions, age)
	}
	return pick(d, table.Retention{}, versions, age, table.Retention{Intersection: []table.Retention{versions, age}},
		table.Retention{Union: parts()}, table.Retention{Intersection: parts()})
}

// regroup returns the families in new groups.
func (d dice) regroup(families []table.Family) table.Schema {
	s := table.Schema{Families: slices.Clone(families)}
	for _, name := range []string{table.DefaultGroup, "second", "third"}[:1+d.IntN(3)] {
		s.Groups = append(s.Groups, table.Group{
			Name: name, BlockSize: pick(d, 0, 1, 30, 4096), MaxFiles: d.IntN(4), InMemory: d.IntN(4) == 0,
			Encoding: pick(d, table.Encodings()...), LongMatch: pick(d, table.LongMatches()...),
			Compression: pick(d, table.Compressions()...), Bloom: pick(d, table.Blooms()...),
		})
	}
	for i := range s.Families {
		s.Families[i].Group = pick(d, s.Groups...).Name
	}
	return s
}
