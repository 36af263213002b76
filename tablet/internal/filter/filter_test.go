package filter

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/table"
)

// The engine's tests hold random filters to a model. These cover what that leaves out.

func permit(family string) error {
	if family != "A" && family != "B" {
		return wire.NoFamily(family)
	}
	return nil
}

func compile(f table.Filter) (*Filter, error) {
	message, err := wire.ExportFilter(f)
	if err != nil {
		return nil, err
	}
	return Compile(message, []string{"A", "B"}, permit)
}

func sampleRow() []Cell {
	return []Cell{
		{Family: []byte("A"), Qualifier: []byte("A"), Timestamp: 1, Value: []byte("w"), Column: 1},
		{Family: []byte("A"), Qualifier: []byte("B"), Timestamp: 2, Value: []byte("x"), Column: 2},
		{Family: []byte("B"), Qualifier: []byte("B"), Timestamp: 4, Value: []byte("z"), Column: 3},
	}
}

func run(f *Filter, cells []Cell) ([]Cell, error) {
	f.BeginRow([]byte("r"))
	cells, _, err := f.Apply(context.Background(), cells)
	return cells, err
}

func TestSinkBypassesLaterFilters(t *testing.T) {
	f, err := compile(table.Chain(table.FamilyMatches("A"),
		table.Interleave(table.PassAll(), table.Chain(table.Label("foo"), table.Sink())), table.QualifierMatches("B")))
	testkit.Must(t, err)
	cells, err := run(f, sampleRow())
	var got []string
	for _, c := range cells {
		got = append(got, string(c.Value)+c.Label)
	}
	if err != nil || !slices.Equal(got, []string{"wfoo", "xfoo", "x"}) {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestPatternsMatchWholeValuesBytewise(t *testing.T) {
	for _, c := range []struct{ pattern, yes, no string }{
		{"\xff\x80", "\xff\x80", "\xff\x80\x80"},
		{`\xff\x80`, "\xff\x80", "ÿ\u0080"},
		{"..", "é", "e"},
		{"é+", "é\xa9", "éé"},
		{"a|b", "b", "ab"},
		{".", "\xfe", "\n"},
		{`\C`, "\n", ""},
		{`a$`, "a", "a\n"},
		{`\\C`, `\C`, `\x`},
		{`\Q\C\E\C`, `\Cx`, "xx"},
		{`\Q)|(`, ")|(", ""},
		{`[]]\C`, "]\n", "]"},
		{`[^]]\C`, "a\n", "]\n"},
		{`[[:alpha:]]\C`, "a\n", "1\n"},
	} {
		matches, err := new(patterns).compile([]byte(c.pattern))
		if err != nil || !matches([]byte(c.yes)) || matches([]byte(c.no)) {
			t.Errorf("%q: %v; it should match %q and not %q", c.pattern, err, c.yes, c.no)
		}
	}
}

func TestSampleTakesWholeRowsInProportion(t *testing.T) {
	f, err := compile(table.Sample(0.25))
	testkit.Must(t, err)
	var bySize [4]int
	for range 10_000 {
		cells, _ := run(f, sampleRow())
		bySize[len(cells)]++
	}
	// The bounds are more than ten standard deviations out.
	if bySize[1]+bySize[2] > 0 || bySize[3] < 2000 || bySize[3] > 3000 {
		t.Errorf("rows passed with 0 to 3 cells: %v", bySize)
	}
}

func TestBadFiltersAreRefused(t *testing.T) {
	deep, wide := table.PassAll(), table.PassAll()
	for range table.MaxDepth - 1 {
		deep, wide = table.Chain(deep), table.Interleave(slices.Repeat([]table.Filter{wide}, 100)...)
	}
	if _, err := compile(deep); err != nil {
		t.Errorf("a filter of the greatest depth: %v", err)
	}
	for want, f := range map[string]table.Filter{
		"nested more than 20":     table.Chain(deep),
		"more than 20000 parts":   wide,
		"unexpected )":            table.ValueMatches("a)|(b"),
		"invalid escape":          table.ValueMatches(`[\C]`),
		"patterns are too large":  table.ValueMatches(strings.Repeat("a{1000}", 1000)),
		`not found`:               table.Column("C", ""),
		"ends before it starts":   table.ValueIn(table.Range{Start: "z", End: "a"}),
		"5000 to 2000":            table.During(table.TimeRange{Start: 5000, End: 2000}),
		"probability of NaN":      table.Sample(math.NaN()),
		"cannot count 0":          table.FirstCells(0),
		"cannot count -1":         table.SkipCells(-1),
		`label "a b"`:             table.Label("a b"),
		"more than one part":      table.Chain(table.Label("a"), table.Interleave(table.Label("b"))),
		"no sink in any":          table.If(table.PassAll(), table.Chain(table.Sink()), table.PassAll()),
		"unknown kind 200":        {Kind: 200},
		"kind 0 has no parts":     {Filters: []table.Filter{table.BlockAll()}},
		"copies of cells in row ": table.Chain(slices.Repeat([]table.Filter{table.Interleave(table.PassAll(), table.PassAll())}, 100)...),
	} {
		compiled, err := compile(f)
		if err == nil {
			_, err = run(compiled, sampleRow())
		}
		if !wire.Final(err) || !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// A filter is refused with a code, or else passes only cells of the columns that it asks for.
func FuzzFilter(f *testing.F) {
	for _, seed := range []table.Filter{
		table.Equals("A", "B", []byte("x")),
		table.If(table.ValueMatches(`\C[[:alpha:]]\Qx\E{2,3}`), table.Label("a"), table.SkipCells(1)),
		table.Interleave(table.Chain(table.FamilyMatches("A|B"), table.Sink()), table.During(table.Instant(2)), table.ValueHasBits([]byte{1})),
	} {
		message, _ := wire.ExportFilter(seed)
		data, _ := proto.Marshal(message)
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var message pb.Filter
		if proto.Unmarshal(data, &message) != nil {
			return
		}
		var cells []Cell
		compiled, err := Compile(&message, []string{"A", "B"}, permit)
		if err == nil {
			cells, err = run(compiled, sampleRow())
		}
		if err != nil && !errors.Is(err, wire.ErrInvalid) && !errors.Is(err, wire.ErrNotFound) {
			t.Fatal(err)
		}
		for _, c := range cells {
			if !compiled.Columns.HasFamily(c.Family) {
				t.Fatalf("passed %+v, but asks only for %+v", c, compiled.Columns)
			}
		}
	})
}
