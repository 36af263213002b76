package filter

import (
	"bytes"
	"math"
	"math/rand/v2"
	"strings"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/storage/entry"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/table"
)

const (
	maxLabelSize = 15
	labelBytes   = "abcdefghijklmnopqrstuvwxyz0123456789-"
)

// Compile readies a filter for a table with the given families, which must be
// sorted. A nil one passes all. Each family that it names outright is put to permit.
// Its other errors wrap a code of package wire.
func Compile(f *pb.Filter, families []string, permit func(family string) error) (*Filter, error) {
	if err := wire.ValidateFilterSize(f); err != nil {
		return nil, err
	}
	c := compiler{families: families, permit: permit}
	root, err := c.compile(f)
	return &Filter{root: root, Needs: root.Needs}, err
}

// PassesAll reports whether f is plainly no filter, and so need not be compiled.
func PassesAll(f *pb.Filter) bool {
	return f == nil || f.Kind == uint32(table.KindPassAll) && len(f.Filters) == 0
}

type compiler struct {
	families []string
	permit   func(string) error
	patterns patterns
}

func (c *compiler) compile(f *pb.Filter) (stage, error) {
	kind := table.FilterKind(min(f.GetKind(), math.MaxUint8))
	if kind == table.KindChain || kind == table.KindInterleave || kind == table.KindIf {
		return c.combination(kind, f.Filters)
	} else if len(f.GetFilters()) > 0 {
		return stage{}, wire.Invalid("a filter of kind %d has no parts", kind)
	}
	switch kind {
	case table.KindPassAll:
		return edit(func(*Cell) {}), nil
	case table.KindBlockAll:
		return blockAll(), nil
	case table.KindSink:
		return sink(), nil
	case table.KindRowKeyMatches, table.KindFamilyMatches, table.KindQualifierMatches, table.KindValueMatches:
		return c.pattern(kind, f.Text)
	case table.KindSample:
		if !(f.Fraction >= 0 && f.Fraction <= 1) {
			return stage{}, wire.Invalid("a sample's probability of %v is not 0 to 1", f.Fraction)
		}
		return rows(func([]byte) bool { return rand.Float64() < f.Fraction }), nil
	case table.KindColumns:
		return c.columns(f)
	case table.KindDuring:
		return during(wire.ImportTimes(f.Times)), wire.ValidateTimes(f.Times)
	case table.KindValueIn:
		return values(func(v []byte) bool { return within(v, f.Range) }), wire.ValidateRange(f.Range)
	case table.KindValueHasBits:
		return values(func(v []byte) bool { return hasBits(v, f.Text) }), nil
	case table.KindSkipCells, table.KindFirstCells, table.KindNewest:
		return counted(kind, f.Count)
	case table.KindStripValues:
		return edit(func(c *Cell) { c.Value, c.Stripped = nil, true }), nil
	case table.KindLabel:
		return label(string(f.Text))
	default:
		return stage{}, wire.Invalid("a filter has the unknown kind %d", f.Kind)
	}
}

func (c *compiler) combination(kind table.FilterKind, filters []*pb.Filter) (_ stage, err error) {
	parts := make([]stage, len(filters))
	var whole stage // but for apply and Columns
	for i, f := range filters {
		if parts[i], err = c.compile(f); err != nil {
			return stage{}, err
		}
		p := parts[i]
		if kind == table.KindChain && p.labels && whole.labels {
			return stage{}, wire.Invalid("more than one part of a chain has a label")
		}
		whole.Values, whole.WholeRow = whole.Values || p.Values, whole.WholeRow || p.WholeRow
		whole.counts, whole.sinks, whole.labels = whole.counts || p.counts, whole.sinks || p.sinks, whole.labels || p.labels
	}
	switch {
	case kind == table.KindChain:
		return chain(whole, parts), nil
	case kind == table.KindInterleave:
		return interleave(whole, parts), nil
	case len(parts) != 3 || whole.sinks:
		return stage{}, wire.Invalid("an If has three parts, and no sink in any")
	}
	return choice(whole, parts), nil
}

func (c *compiler) pattern(kind table.FilterKind, text []byte) (stage, error) {
	matches, err := c.patterns.compile(text)
	switch {
	case err != nil:
		return stage{}, wire.Invalid("the pattern %.80q: %v", text, err)
	case kind == table.KindRowKeyMatches:
		return rows(matches), nil
	case kind == table.KindValueMatches:
		return values(matches), nil
	case kind == table.KindQualifierMatches:
		return columns(entry.Columns{}, func(c *Cell) bool { return matches(c.Qualifier) }), nil
	}
	var spans []entry.Span
	for _, name := range c.families {
		if family := []byte(name); matches(family) {
			spans = append(spans, entry.Span{Family: family})
		}
	}
	set := entry.ColumnsIn(spans...)
	return columns(set, func(c *Cell) bool { return set.HasFamily(c.Family) }), nil
}

func (c *compiler) columns(f *pb.Filter) (stage, error) {
	if err := c.permit(string(f.Text)); err != nil {
		return stage{}, err
	}
	set := entry.ColumnsIn(entry.Span{Family: f.Text, Start: f.Range.GetStart(), End: f.Range.GetEnd()})
	return columns(set, func(c *Cell) bool { return bytes.Equal(c.Family, f.Text) && within(c.Qualifier, f.Range) }), wire.ValidateRange(f.Range)
}

func counted(kind table.FilterKind, n int64) (stage, error) {
	switch {
	case kind == table.KindSkipCells && n >= 0:
		return cellsOfRow(n, math.MaxInt64), nil
	case kind == table.KindFirstCells && n > 0:
		return cellsOfRow(0, n), nil
	case kind == table.KindNewest && n > 0:
		return newest(n), nil
	}
	return stage{}, wire.Invalid("a filter cannot count %d cells", n)
}

func label(text string) (stage, error) {
	if text == "" || len(text) > maxLabelSize || strings.Trim(text, labelBytes) != "" {
		return stage{}, wire.Invalid("the label %.80q is not 1 to %d lower-case letters, digits or '-'", text, maxLabelSize)
	}
	s := edit(func(c *Cell) { c.Label = text })
	s.labels = true
	return s, nil
}

func within(b []byte, r *pb.Range) bool {
	return bytes.Compare(b, r.GetStart()) >= 0 && !entry.Beyond(b, r.GetEnd())
}

func hasBits(value, mask []byte) bool {
	ok := len(value) == len(mask)
	for i := 0; ok && i < len(mask); i++ {
		ok = value[i]&mask[i] == mask[i]
	}
	return ok
}
