package report

import (
	"log/slog"
	"reflect"
	"strings"
	"testing"
	"time"
)

func TestLogsAreInOrderOfTimeAndThenAsGiven(t *testing.T) {
	_, d := read(t, Run{Logs: []Log{{3 * ms, "a", slog.LevelError, "z"}, {ms, "b", slog.LevelDebug, "y"}, {ms, "a", slog.LevelInfo, "x"}}})
	want := logs{
		Nodes: []string{"b", "a"}, Gap: []time.Duration{ms, 0, 2 * ms}, Node: []int{0, 1, 1},
		Level: []int{-4, 0, 8}, Text: []string{"y", "x", "z"},
	}
	if !reflect.DeepEqual(d.Logs, want) {
		t.Errorf("got %+v, want %+v", d.Logs, want)
	}
}

func lineEveryMillisecond(n time.Duration, text string) Run {
	var r Run
	for i := range n {
		r.Logs = append(r.Logs, Log{At: i * ms, Text: text})
	}
	return r
}

func TestTooManyLinesAreCutAroundTheViolation(t *testing.T) {
	r := lineEveryMillisecond(250_000, "")
	page, _ := read(t, r)
	wantIn(t, page, "Only 200,000 of 250,000 log lines", "from 50s to 4m9.999s")

	r.Marks = []Mark{{At: 10 * sec}, {At: 120 * sec, Bad: true}, {At: 200 * sec, Bad: true}}
	page, _ = read(t, r)
	wantIn(t, page, "Only 200,000 of 250,000 log lines", "from 20.001s to 3m40s")
}

func TestTooManyBytesOfLogAreCut(t *testing.T) {
	r := lineEveryMillisecond(10_000, strings.Repeat("x", maxLine))
	l := newLogs(r.Logs, newSpan(r))
	if size := len(l.Text) * maxLine; size > maxLogBytes || size < maxLogBytes/10*9 {
		t.Errorf("%d bytes were kept, with room for %d", size, maxLogBytes)
	}
	wantIn(t, strings.Join(l.Omitted, " "), "of 10,000 log lines", "to 9.999s")
}
