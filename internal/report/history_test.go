package report

import (
	"encoding/json"
	"html"
	"strings"
	"testing"
)

func TestDescriptionsAreEscapedOnlyWherePorcupineParsesThem(t *testing.T) {
	_, d := read(t, Run{History: staleRead(hostile, 1)})
	var drawn struct {
		Partitions []struct {
			History               []struct{ Description, Metadata string }
			PartialLinearizations [][]struct{ StateDescription string }
		}
	}
	if err := json.Unmarshal([]byte(between(t, d.History.Document, "const data = ", "\n")), &drawn); err != nil {
		t.Fatal(err)
	}
	p := drawn.Partitions[0]
	got := [3]string{p.History[0].Description, p.History[0].Metadata, p.PartialLinearizations[0][0].StateDescription}
	want := [3]string{"write " + hostileShown, "about " + html.EscapeString(hostileShown), html.EscapeString(hostileShown)}
	if got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestAModelNeedNotDescribeOperations(t *testing.T) {
	h := staleRead("old", 1)
	h.Model.DescribeOperation = nil
	_, d := read(t, Run{History: h})
	wantIn(t, d.History.Document, "{true old} -")
}

func TestAHistoryThatCannotBeDrawnLeavesTheRest(t *testing.T) {
	broken := staleRead("old", 1)
	broken.Model.DescribeState = func(any) string { panic("no such state") }
	for _, c := range []struct {
		history *History
		why     string
	}{
		{broken, "no such state"},
		{staleRead("old", maxHistoryOps), errHistoryTooLarge.Error()},
		{staleRead(strings.Repeat("x", maxLine), 2_000), errHistoryTooLarge.Error()},
	} {
		page, d := read(t, Run{Headline: "Lost.", History: c.history})
		wantIn(t, page, "Lost.", "The history is not drawn: "+c.why)
		if d.History.Document != "" {
			t.Errorf("%s: there is a frame", c.why)
		}
	}
}

func TestAnEmptyHistoryHasNoSection(t *testing.T) {
	if page, _ := read(t, Run{History: &History{Model: staleRead("old", 1).Model}}); strings.Contains(page, "<section") {
		t.Error("there is a section")
	}
}
