package workload

import (
	"strings"
	"testing"

	"github.com/kilnsim/kiln/table"
)

// The backup is taken from tick 20 to tick 30.
func TestTheContentsOfABackupAreJudged(t *testing.T) {
	value := []byte("v")
	h := &tableHistory{
		puts: map[string]*put{
			"acknowledged": {interval{1, 2}, value}, "deleted-before": {interval{3, 4}, value},
			"deleted-during": {interval{5, 6}, value}, "deleted-after": {interval{7, 8}, value},
			"unknown": {interval{9, never}, value}, "during": {interval{19, 21}, value}, "late": {interval{31, 32}, value},
			"written-after-a-drop": {interval{15, 16}, value},
		},
		removals: []*removal{
			{interval{10, 11}, table.Only("deleted-before")}, {interval{29, 33}, table.Only("deleted-during")},
			{interval{34, 35}, table.Only("deleted-after")}, {interval{12, 13}, table.Range{Start: "u"}},
		},
	}
	rows := func(keys string) (rows []table.Row) {
		for key := range strings.FieldsSeq(keys) {
			rows = append(rows, table.Row{Key: key, Cells: []table.Cell{{Family: "a", Value: value}, {Family: "b", Value: value}}})
		}
		return rows
	}
	const least = "acknowledged deleted-after written-after-a-drop"
	half, altered := rows(least), rows(least)
	half[0].Cells, altered[0].Cells[1].Value = half[0].Cells[:1], []byte("w")
	for _, c := range []struct {
		found []table.Row
		want  string
	}{
		{rows(least), ""},
		{rows(least + " deleted-during unknown during"), ""},
		{rows("deleted-after written-after-a-drop"), `lacks row "acknowledged"`},
		{rows("acknowledged written-after-a-drop"), `lacks row "deleted-after"`},
		{rows("acknowledged deleted-after"), `lacks row "written-after-a-drop"`},
		{rows(least + " late"), "began after it ended"},
		{rows(least + " deleted-before"), "whose deletion was acknowledged"},
		{rows(least + " invented"), "never written"},
		{rows(least + " acknowledged"), "twice"},
		{half, "with the cells"},
		{altered, "with the cells"},
	} {
		s := snapshot{taken: interval{20, 30}}
		if got := s.mistakes(h, c.found, nil); c.want == "" && len(got) > 0 || c.want != "" && (len(got) != 1 || !strings.Contains(got[0].text, c.want)) {
			t.Errorf("%v: got %q, want %q", c.found, got, c.want)
		}
	}

	s := snapshot{taken: interval{20, 30}}
	if got := s.mistakes(h, rows("deleted-after written-after-a-drop"), map[string]bool{"acknowledged": true}); len(got) > 0 {
		t.Errorf("with one row out of reach: %q", got)
	}
	if got := s.mistakes(h, rows(least+" during"), nil); len(got) != 1 || !strings.Contains(got[0].text, `gained or lost row "during"`) {
		t.Errorf("a backup that changed between two readings: %q", got)
	}
}

func TestADropThatEndsAfterTheLastScanDoesNotCountAgainstIt(t *testing.T) {
	for _, scanFirst := range []bool{true, false} {
		b := newBackups(newWorkload(Backups))
		h, value := &b.history, []byte("v")
		h.puts["k"] = &put{interval{h.tick(), h.tick()}, value}
		drop := &removal{interval: h.begin()}
		if h.removals = append(h.removals, drop); scanFirst {
			b.lastScan()
		}
		drop.end = h.tick()
		found := []table.Row{{Key: "k", Cells: []table.Cell{{Family: "a", Value: value}, {Family: "b", Value: value}}}}
		if err := b.check(found, b.mark()); (err == nil) != scanFirst {
			t.Errorf("with the scan first (%v), got %v", scanFirst, err)
		}
	}
}
