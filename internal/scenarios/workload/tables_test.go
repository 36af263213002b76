package workload

import (
	"slices"
	"strings"
	"testing"

	"github.com/kilnsim/kiln/table"
)

func TestScanOfAnOwnedTable(t *testing.T) {
	o := &owner{cells: map[string]fate{"a": {"f", []byte("v"), false}, "b": {"f", []byte("v"), true}, "z": {"f", []byte("v"), false}}}
	a, b := row("a", "f", "", "v"), row("b", "f", "", "v")
	for _, c := range []struct {
		found []table.Row
		want  string
	}{
		{a, ""},
		{slices.Concat(a, b), ""},
		{b, `lacks row "a"`},
		{row("a", "f", "", "w"), `found row "a" with the cells`},
		{row("a", "g", "", "v"), `found row "a" with the cells`},
		{slices.Concat(a, row("c", "f", "", "v")), `"c", which was dropped`},
	} {
		if got := o.differs(table.Range{End: "y"}, c.found); (got == "") != (c.want == "") || !strings.Contains(got, c.want) {
			t.Errorf("%v: got %q, want %q", c.found, got, c.want)
		}
	}
}
