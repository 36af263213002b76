package main

import (
	"bufio"
	"fmt"
	"io"
	"strings"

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

func describeFile(f inspect.File) string {
	text := fmt.Sprintf("%s: %s", f.Path, f.Verdict)
	switch f.Verdict {
	case inspect.Damaged, inspect.Torn:
		text += fmt.Sprintf(" at offset %d", f.Offset)
	case inspect.OK:
		text += fmt.Sprintf(" (%s, entries: %d)", spell.Size(f.Size), f.Entries)
	default:
	}
	if f.Detail != "" {
		text += ": " + f.Detail
	}
	return spell.Text(text)
}

type fileJSON struct {
	Type    string          `json:"type"`
	Path    string          `json:"path"`
	Kind    string          `json:"kind,omitempty"`
	Verdict inspect.Verdict `json:"verdict"`
	Bytes   int64           `json:"bytes"`
	Entries int             `json:"entries"`
	Offset  *int64          `json:"offset,omitempty"`
	Detail  string          `json:"detail,omitempty"`
}

// The printers leave errors to their buffer, which keeps the first.

func (flags *inspectFlags) printFile(out *bufio.Writer, f inspect.File) {
	if flags.asJSON {
		line := fileJSON{"file", spell.Bytes(f.Path), f.Kind, f.Verdict, f.Size, f.Entries, nil, spell.Text(f.Detail)}
		if f.Verdict == inspect.Damaged || f.Verdict == inspect.Torn {
			line.Offset = &f.Offset
		}
		_ = printJSON(out, line)
	} else if flags.all || flags.dump || f.Verdict != inspect.Skipped && (f.Verdict != inspect.OK || f.Detail != "") {
		fmt.Fprintln(out, describeFile(f))
	}
}

type summaryJSON struct {
	Type     string                  `json:"type"`
	Sound    bool                    `json:"sound"`
	Files    map[inspect.Verdict]int `json:"files"`
	Bytes    int64                   `json:"bytes"`
	Traced   bool                    `json:"traced"`
	Untraced string                  `json:"untraced,omitempty"`
	Tablets  int                     `json:"tablets"`
	OpenLogs []string                `json:"open_logs"`
}

func (flags *inspectFlags) printSummary(out io.Writer, s inspect.Summary, sound bool) {
	open := []string{}
	for _, path := range s.OpenLogs {
		open = append(open, spell.Bytes(path))
	}
	if flags.asJSON {
		_ = printJSON(out, summaryJSON{"summary", sound, s.Files, s.Bytes, s.Traced, spell.Text(s.Untraced), s.Tablets, open})
		return
	}
	counts := []string{spell.Size(s.Bytes) + " checked"}
	for _, v := range inspect.Verdicts {
		if s.Files[v] > 0 {
			counts = append(counts, fmt.Sprintf("%s %s", spell.Count(s.Files[v], "file"), v))
		}
	}
	fmt.Fprintf(out, "%s.\n", strings.Join(counts, ", "))
	if s.Traced {
		fmt.Fprintf(out, "METADATA has %s, and the store was searched for all that they need.\n", spell.Count(s.Tablets, "tablet"))
	} else {
		fmt.Fprintf(out, "METADATA was not read, so a missing file may have gone unnoticed: %s.\n", spell.Text(s.Untraced))
	}
	if len(open) > 0 {
		fmt.Fprintf(out, "Nothing records where these logs end, so a loss of their newest files would not show: %s\n", strings.Join(open, ", "))
	}
}
