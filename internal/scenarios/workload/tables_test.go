package workload

import (
	"slices"
	"strings"
	"testing"

	"github.com/kilnsim/kiln/table"
)

func ownedTable() (*tables, *owner) {
	return newTables(newWorkload(Tables)), &owner{cells: map[string]fate{
		"a": {"f", make([]byte, tagSize), false}, "b": {"f", make([]byte, tagSize), true}, "z": {"f", make([]byte, tagSize), false},
	}}
}

var (
	ownedValue     = string(make([]byte, tagSize))
	ownedA, ownedB = row("a", "f", "", ownedValue), row("b", "f", "", ownedValue)
)

func wantScan(t *testing.T, model *tables, o *owner, found []table.Row, want string) {
	t.Helper()
	if err := model.judge(o, Durable, found, table.Range{End: "y"}.Contains); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
		t.Errorf("%v: got %v, want %q", found, err, want)
	}
}

func TestScanOfAnOwnedTable(t *testing.T) {
	for _, c := range []struct {
		found []table.Row
		want  string
	}{
		{ownedA, ""},
		{slices.Concat(ownedA, ownedB), ""},
		{ownedB, `lacks row "a"`},
		{row("a", "f", "", "w"), `found row "a" with the cells`},
		{row("a", "g", "", ownedValue), `found row "a" with the cells`},
		{slices.Concat(ownedA, row("c", "f", "", "v")), `"c", which was dropped`},
	} {
		model, o := ownedTable()
		wantScan(t, model, o, c.found, c.want)
	}
}

func TestAScanSettlesAWriteInDoubt(t *testing.T) {
	model, o := ownedTable()
	both := slices.Concat(ownedA, ownedB)
	wantScan(t, model, o, ownedA, "")
	wantScan(t, model, o, both, "")
	wantScan(t, model, o, ownedA, `lacks row "b"`)
	model.drop(o, func(row string, _ fate) bool { return row == "b" })
	wantScan(t, model, o, both, `"b", which was dropped`)
}
