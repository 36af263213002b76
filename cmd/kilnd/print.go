package main

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/kilnsim/kiln/internal/spell"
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
