// Package report writes the story of one run as a self-contained HTML page:
// the verdict, a timeline of faults and ownership, plots of throughput and
// latency, the logs, and porcupine's view of a history.
//
// The verdict is plain HTML. The rest travels as gzipped JSON, which the
// scripts in page/ draw on canvases and in lists that hold only the rows in
// sight, so a large run costs bytes but not elements.
//
// # Text stays text
//
// Keys, logs and names come from the system under test and may hold anything.
// Bytes that would be invisible or would reorder a line are spelled out as Go
// escapes. No script of ours parses them as HTML, and they are escaped for
// those of porcupine's that do. Behind that, the page's policy lets only its
// own scripts run and nothing load, and porcupine's view is in a sandbox.
//
// # Limits
//
// Whatever exceeds a limit is left out, and the page says so. Where there is a
// choice, it keeps what is nearest in time to the violation.
//
//	lanes        2,000
//	faults       10,000
//	holdings     120,000
//	marks        1,000
//	operations   any number, totalled in at most 10,000 intervals
//	log lines    200,000, and 32 MiB
//	history      10,000 operations, and 16 MiB; past 1,500 it is drawn on request
//	one text     200 bytes for a name or a heading, 64 KiB for Detail or a command, else 4 KiB
package report

import (
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"html/template"
	"io"
	"time"
)

// Write writes r as one HTML page that needs no other file and no network.
func Write(w io.Writer, r Run) error {
	d := newData(r)
	packed, err := pack(d)
	if err != nil {
		return fmt.Errorf("report: %w", err)
	}
	p := page{
		Title:     visible(r.Title, maxName),
		Verdict:   r.Verdict,
		Headline:  visible(r.Headline, maxName),
		Violation: visible(r.Violation, maxLine),
		Detail:    visible(r.Detail, maxBlock),
		Commands:  visibleFacts(r.Commands, maxBlock),
		Facts:     visibleFacts(r.Facts, maxLine),
		Data:      d,
		Packed:    template.HTML(packed), // base64 holds no markup
	}
	if p.Verdict != "pass" && p.Verdict != "fail" {
		p.Verdict = "unknown"
	}
	if err := p.write(w); err != nil {
		return fmt.Errorf("report: %w", err)
	}
	return nil
}

// data is what the page's scripts are given. Times are in nanoseconds.
type data struct {
	Length   time.Duration `json:"length"`
	Timeline timeline      `json:"timeline"`
	Plots    []resolution  `json:"plots"`
	Logs     logs          `json:"logs"`
	History  *history      `json:"history"`
}

func newData(r Run) data {
	s := newSpan(r)
	return data{
		Length:   s.length,
		Timeline: newTimeline(r, s),
		Plots:    newPlots(r.Ops, s),
		Logs:     newLogs(r.Logs, s),
		History:  newHistory(r.History),
	}
}

// pack encodes d as page/main.js expects it: JSON, gzipped, in base64.
func pack(d data) (string, error) {
	var b bytes.Buffer
	z := gzip.NewWriter(&b)
	encoder := json.NewEncoder(z)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(d); err != nil {
		return "", err
	}
	if err := z.Close(); err != nil {
		return "", err
	}
	return base64.StdEncoding.EncodeToString(b.Bytes()), nil
}
