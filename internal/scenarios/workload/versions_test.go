package workload

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/kilnsim/kiln/table"
)

const testRow = "r00000"

// written returns a workload whose first row has had three writes, the last in doubt.
// The second did away with the value of the first.
func written() (*versioned, [][]table.Cell) {
	v := newVersioned(newWorkload(Versions))
	v.behaviour = v
	row := v.rows[testRow]
	for serial := 1; serial <= 3; serial++ {
		v.acknowledge(testRow, serial-1)
		row.pending = []table.Mutation{table.SetAt("all", "", 5, v.taggedValue(serial, 3)), table.SetAt(serialFamily, "", 0, fmt.Append(nil, serial))}
		row.states = append(row.states, afterWrite(row.states[serial-1], row.pending))
	}
	return v, row.states
}

func TestVersionsCheck(t *testing.T) {
	_, states := written()
	has := func(cells ...table.Cell) []table.Row { return []table.Row{{Key: testRow, Cells: cells}} }
	for _, c := range []struct {
		final []table.Row
		want  string
	}{
		{has(states[2]...), ""},
		{has(states[3]...), ""},
		{has(states[1]...), "as of write 1, but 2 had taken effect"},
		{nil, "as of write 0"},
		{has(states[1][0], states[2][1]), "wrong, as of write 2"},
		{has(states[2][1]), "wrong, as of write 2"},
		{has(table.Cell{Family: serialFamily, Value: []byte("4")}), "3 were sent"},
		{append(has(states[2]...), row("stranger", "all", "", "")...), "nobody wrote"},
	} {
		v, _ := written()
		judge(t, v.Workload, c.final, c.want)
	}

	v, _ := written()
	judge(t, v.Workload, has(states[3]...), "")
	judge(t, v.Workload, has(states[2]...), "3 had taken effect")
}

func TestPurgeChecks(t *testing.T) {
	v, states := written()
	var live []storedEntry
	for _, c := range states[2] {
		live = append(live, storedEntry{testRow, table.SetAt(c.Family, c.Qualifier, c.Timestamp, c.Value)})
	}
	and := func(row string, m table.Mutation) []storedEntry {
		return append(slices.Clone(live), storedEntry{row, m})
	}
	for want, file := range map[string]storedFile{
		"":                            {entries: live, raw: slices.Concat([]byte("<<"), v.taggedValue(2, 0), []byte("<"))},
		"still has the dead value":    {entries: and(testRow, table.SetAt("all", "", 5, v.taggedValue(1, 3)))},
		"the bytes of":                {entries: live, raw: append([]byte("<<"), v.taggedValue(1, 0)...)},
		"has a marker":                {entries: and(testRow, table.DeleteFamily("last"))},
		`a deleted row, at "r00001"`:  {entries: and("r00001", table.SetAt("all", "", 1, nil))},
		"do not hold just what row":   {entries: live[1:]},
		`just what row "r00000" does`: {entries: and(testRow, table.SetAt("last", "", 1, nil))},
	} {
		err := holdExactly([]storedFile{file}, []table.Row{{Key: testRow, Cells: states[2]}})
		if found := searchFor(v.deadTags(), []storedFile{file}); found != "" {
			err = Failf(Purged, "%s", found)
		}
		if (err == nil) != (want == "") || err != nil && (!IsFailure(err) || !strings.Contains(err.Error(), want)) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestFamilyInAnotherGroupsFileIsCaught(t *testing.T) {
	schema := table.Schema{Families: []table.Family{{Name: "f", Group: "second"}}}
	for group, ok := range map[string]bool{"second": true, table.DefaultGroup: false} {
		if err := inTheirGroups([]storedFile{{group: group, entries: []storedEntry{{"r", table.Set("f", "", nil)}}}}, schema); (err == nil) != ok {
			t.Errorf("in a file of %s: %v", group, err)
		}
	}
}
