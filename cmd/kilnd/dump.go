package main

import (
	"bufio"
	"fmt"

	"github.com/kilnsim/kiln/internal/inspect"
	"github.com/kilnsim/kiln/internal/spell"
	"github.com/kilnsim/kiln/table"
)

var changeNames = map[table.MutationKind]string{table.KindSet: "set", table.KindDeleteColumn: "delete-column", table.KindDeleteFamily: "delete-family"}

type noteJSON struct {
	Type string `json:"type"`
	Path string `json:"path"`
	Text string `json:"text"`
}

type changeJSON struct {
	Type     string `json:"type"`
	Path     string `json:"path"`
	Tablet   string `json:"tablet,omitempty"`
	Sequence uint64 `json:"sequence,omitempty"`
	Row      string `json:"row"`
	cellJSON
	Until table.Timestamp `json:"until,omitempty"`
}

func (flags *inspectFlags) printEntry(out *bufio.Writer, e inspect.Entry) {
	m, tablet := e.Mutation, ""
	if e.Sequence != 0 {
		tablet = fmt.Sprintf("%016x", e.Tablet)
	}
	if m.Kind == table.KindDeleteColumn {
		m.Timestamp = m.Times.Start
	}
	switch {
	case e.Text != "" && flags.asJSON:
		_ = printJSON(out, noteJSON{"note", spell.Bytes(e.Path), spell.Text(e.Text)})
	case e.Text != "":
		fmt.Fprintf(out, "  %s\n", spell.Text(e.Text))
	case flags.asJSON:
		cell := cellJSON{spell.Bytes(m.Family), spell.Bytes(m.Qualifier), m.Timestamp, spell.Bytes(string(m.Value))}
		_ = printJSON(out, changeJSON{changeNames[m.Kind], spell.Bytes(e.Path), tablet, e.Sequence, spell.Bytes(e.Row), cell, m.Times.End})
	default:
		if tablet != "" {
			fmt.Fprintf(out, "  tablet %s #%d", tablet, e.Sequence)
		}
		fmt.Fprintf(out, "  %s  %s  %s\n", changeNames[m.Kind], spell.Word(e.Row), describeChange(m))
	}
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
