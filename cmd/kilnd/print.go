package main

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/kilnsim/kiln/internal/spell"
	"github.com/kilnsim/kiln/table"
)

// printColumns lines up some rows of text, and makes each cell safe for a terminal.
func printColumns(out io.Writer, rows [][]string) error {
	var aligned strings.Builder
	w := tabwriter.NewWriter(&aligned, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		for _, cell := range row {
			fmt.Fprintf(w, "%s\t", spell.Text(cell))
		}
		fmt.Fprintln(w)
	}
	err := w.Flush()
	for line := range strings.Lines(aligned.String()) {
		if err == nil {
			_, err = fmt.Fprintln(out, strings.TrimRight(line, " \n"))
		}
	}
	return err
}

// printJSON writes one line. Users' text must have been through package spell, since JSON
// would alter bytes that are not UTF-8, and lets some control characters by.
func printJSON[T any](out io.Writer, value T) error {
	encoder := json.NewEncoder(out)
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}

// shownKey is how much of a row key is printed in a message or as a tablet's bound. JSON has it all.
const shownKey = 64

// formatTimestamp gives a form that parseTimestamp reads.
func formatTimestamp(t table.Timestamp) string {
	if at := t.Time().UTC(); at.Year() <= 9999 {
		return at.Format("2006-01-02T15:04:05.000000Z")
	}
	return fmt.Sprint(int64(t))
}

func describeChange(m table.Mutation) string {
	column := spell.Column(m.Family, m.Qualifier)
	switch {
	case m.Kind == table.KindSet:
		return fmt.Sprintf("%s=%s  %s", column, spell.Word(string(m.Value)), formatTimestamp(m.Timestamp))
	case m.Kind == table.KindDeleteFamily:
		return spell.Word(m.Family)
	case m.Times.End != 0:
		return fmt.Sprintf("%s  from %s until %s", column, formatTimestamp(m.Times.Start), formatTimestamp(m.Times.End))
	case m.Times.Start != 0:
		return fmt.Sprintf("%s  from %s", column, formatTimestamp(m.Times.Start))
	}
	return column
}
