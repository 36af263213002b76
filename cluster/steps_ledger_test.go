package cluster_test

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/table"
)

var allRows table.Range

type column struct{ row, family string }

// A ledger is a table, and what each of its columns may hold. That is one value,
// or two after a write whose outcome is unknown. The empty one is none.
type ledger struct {
	*rig
	table   *client.Table
	allowed map[column][]string
}

// noise returns text that compresses little, and that no other write has.
func noise(size int) string {
	b := make([]byte, size/2)
	rand.Read(b)
	return fmt.Sprintf("%x", b)
}

// write sets a column, or deletes it if the value is empty.
func (l *ledger) write(ctx context.Context, c column, value string) error {
	mutations := []table.Mutation{table.DeleteColumn(c.family, "q")}
	if value != "" {
		mutations = append(mutations, table.Set(c.family, "q", []byte(value)))
	}
	if l.allowed[c] == nil {
		l.allowed[c] = []string{""}
	}
	err := l.table.Apply(ctx, c.row, mutations...)
	if err == nil {
		l.allowed[c] = []string{value}
	} else if errors.Is(err, client.ErrOutcomeUnknown) {
		l.allowed[c] = append(l.allowed[c], value)
	}
	return err
}

func (l *ledger) put(row, family, value string) {
	l.must(l.write(l.ctx, column{row, family}, value))
}

func (l *ledger) erased(gone func(column) bool) {
	for c := range l.allowed {
		if gone(c) {
			l.allowed[c] = []string{""}
		}
	}
}

// keepWriting sets new rows at both ends of the table and deletes some again, until ctx ends.
func (l *ledger) keepWriting(ctx context.Context, pause time.Duration) {
	at := func(i int) column { return column{fmt.Sprintf("%c%03d", "az"[i%2], i), "f"} }
	for i := 0; ctx.Err() == nil; i++ {
		c, value := at(i), noise(8)
		if i%4 == 3 {
			c, value = at(i-3), ""
		}
		attempt, cancel := context.WithTimeout(l.ctx, clientDeadline)
		_ = l.write(attempt, c, value) // the ledger has the outcome
		cancel()
		time.Sleep(pause)
	}
}

// audit requires that the table holds what it may and no more, and that its tablets
// cover it once and each take a write and a read. What it finds must stay from then on.
func (l *ledger) audit(when string) {
	ctx, cancel := context.WithTimeout(l.ctx, time.Minute)
	defer cancel()
	must := func(err error) {
		if err != nil {
			l.t.Fatalf("%s: %v", when, err)
		}
	}
	found := map[column]string{}
	for row, err := range l.table.Scan(ctx, allRows) {
		must(err)
		for _, cell := range row.Cells {
			c := column{row.Key, cell.Family}
			if found[c] != "" || l.allowed[c] == nil {
				l.t.Fatalf("%s: %v has a cell too many, %.16q", when, c, cell.Value)
			}
			found[c] = string(cell.Value)
		}
	}
	for c, allowed := range maps.Clone(l.allowed) {
		if !slices.Contains(allowed, found[c]) {
			l.t.Fatalf("%s: %v holds %.16q, want one of %.16q", when, c, found[c], allowed)
		}
		l.allowed[c] = []string{found[c]}
	}

	tablets, err := l.table.Tablets(ctx)
	must(err)
	schema, err := l.table.Schema(ctx)
	must(err)
	newest, end := schema.Families[len(schema.Families)-1].Name, ""
	for i, t := range tablets {
		if t.Rows.Start != end || (t.Rows.End == "") != (i == len(tablets)-1) {
			l.t.Fatalf("%s: the tablets do not cover the table once: %v", when, tablets)
		}
		end = t.Rows.End
		c, value := column{t.Rows.Start + "\x00", newest}, noise(8)
		// A connection from before a power loss fails one write, with no telling how it went.
		for err = client.ErrOutcomeUnknown; errors.Is(err, client.ErrOutcomeUnknown) && ctx.Err() == nil; {
			err = l.write(ctx, c, value)
		}
		must(err)
		row, err := l.table.Get(ctx, c.row)
		must(err)
		if got, _ := row.Latest(c.family, "q"); string(got) != value {
			l.t.Fatalf("%s: %v holds %q right after a write of %q", when, c, got, value)
		}
	}
}
