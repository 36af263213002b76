package workload

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/scenarios/history"
	"github.com/kilnsim/kiln/table"
)

func newWorkload(kind Kind) *Workload {
	spec := Spec{Kind: kind, Table: "t", Rows: 3, ValueSize: 2, Limits: history.Limits{Steps: 1000, Memory: 1 << 20}}
	return New(spec, func() time.Duration { return 0 }, nil)
}

func row(key, family, qualifier, value string) []table.Row {
	return []table.Row{{Key: key, Cells: []table.Cell{{Family: family, Qualifier: qualifier, Value: []byte(value)}}}}
}

// judge checks w, as if the last scan had found final.
func judge(t *testing.T, w *Workload, final []table.Row, want string) {
	t.Helper()
	w.final, w.finalAt = final, new(w.mark())
	if err := w.Check(); (err == nil) != (want == "") || err != nil && (!IsFailure(err) || !strings.Contains(err.Error(), want)) {
		t.Errorf("with %v: got %v, want %q", final, err, want)
	}
}

func TestLedgerCheck(t *testing.T) {
	const done, unknown, refused = history.Done, history.Unknown, history.Refused
	has := func(key string, timestamps ...table.Timestamp) []table.Row {
		r := table.Row{Key: key}
		for _, at := range timestamps {
			r.Cells = append(r.Cells, table.Cell{Family: ledgerFamily, Timestamp: at, Value: fmt.Append(nil, at, key)[:2]})
		}
		return []table.Row{r}
	}
	write, deletion := line{edit: firstWrite}, line{edit: laterEdits[0], before: firstWrite.after}
	older := line{edit: laterEdits[2], before: firstWrite.after}
	for _, c := range []struct {
		line    line
		outcome history.Outcome
		final   []table.Row
		want    string
	}{
		{write, done, has("k", 10), ""},
		{write, unknown, has("k", 10), ""},
		{write, unknown, nil, ""},
		{deletion, unknown, has("k", 10), ""},
		{deletion, done, nil, ""},
		{older, done, has("k", 10, 5), ""},
		{write, done, nil, "durable: table t has lost or changed data in 1 of 1 rows"},
		{write, refused, has("k", 10), "its write was refused"},
		{deletion, done, has("k", 10), "its deletion was acknowledged"},
		{older, done, has("k", 10), "should leave [10 5]"},
		{older, done, has("k", 5, 10), "should leave [10 5]"},
		{older, unknown, nil, "should leave [10] or [10 5]"},
		{write, done, row("k", ledgerFamily, "", "xx"), "nobody wrote"},
		{write, unknown, has("j", 10), "nobody wrote"},
	} {
		w := newWorkload(Ledger)
		c.line.key, c.line.outcome = "k", c.outcome
		w.behaviour = &ledger{Workload: w, lines: []*line{&c.line}}
		judge(t, w, c.final, c.want)
	}
}

func TestRowsCheck(t *testing.T) {
	for _, c := range []struct {
		final []table.Row
		want  string
	}{
		{row("r00000", pairFamily, "left", "v"), ""},
		{nil, `durable: row "r00000" of table t is wrong after the restart`},
		{row("r00000", pairFamily, "middle", "v"), "nobody wrote"},
		{row("stranger", pairFamily, "left", "v"), "nobody wrote"},
	} {
		w := newWorkload(Rows)
		w.log.Add(history.Op{Row: "r00000", Kind: history.SetLeft, Value: "v", Outcome: history.Done, Call: w.mark(), Return: w.mark()})
		judge(t, w, c.final, c.want)
	}
}

func TestOnlyErrorsOfAFaultAreExcused(t *testing.T) {
	for err, want := range map[error]string{
		context.DeadlineExceeded: "",
		client.ErrOutcomeUnknown: "",
		client.ErrCorrupt:        "durable",
		errors.New("surprise"):   "no fault excuses",
	} {
		w := newWorkload(Rows)
		w.note("client", fmt.Errorf("writing: %w", err))
		judge(t, w, nil, want)
	}
}

func TestNoFinalScanIsNoPass(t *testing.T) {
	if err := newWorkload(Ledger).Check(); err == nil || IsFailure(err) {
		t.Errorf("got %v, want a doubt", err)
	}
}
