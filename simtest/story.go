package simtest

import (
	"errors"
	"fmt"
	"slices"

	"github.com/kilnsim/kiln/history"
	"github.com/kilnsim/kiln/internal/report"
)

var headlines = map[verdict]string{
	pass:    "Every check passed.",
	fail:    "The test failed.",
	unknown: "The run says nothing either way.",
}

// story is the report of a run.
func (j job) story(r run, o outcome, logs []report.Log) report.Run {
	page := report.Run{
		Title:   fmt.Sprintf("%s, seed %d", j.Test, j.Trial.Seed),
		Verdict: string(o.Verdict), Headline: headlines[o.Verdict], Violation: o.Message, Detail: o.Detail,
		Commands: []report.Fact{{Name: "Replay", Value: j.Command}},
		Facts: []report.Fact{
			{Name: "Fingerprint", Value: fingerprint(o)},
			{Name: "Events", Value: fmt.Sprint(r.Events)},
			{Name: "Build", Value: thisBuild()},
		},
		Length: r.Elapsed, Logs: logs,
	}
	for _, f := range r.faults {
		page.Faults = append(page.Faults, report.Fault{
			Kind: string(f.Kind), Text: f.String(), Nodes: f.Nodes, From: r.start + f.At, To: r.start + f.At + f.For,
		})
	}
	for _, l := range r.Lives {
		page.Nodes = append(page.Nodes, l.Node)
	}
	slices.Sort(page.Nodes)
	page.Nodes = slices.Compact(page.Nodes)
	for _, b := range r.Breaches {
		page.Marks = append(page.Marks, report.Mark{At: b.At, Text: b.String(), Bad: o.Cause == breachCause(b)})
	}
	for _, c := range r.Crashes {
		page.Marks = append(page.Marks, report.Mark{At: c.At, Text: c.String(), Bad: o.Cause == crashCause(c)})
	}
	if v, ok := errors.AsType[*history.Violation](r.verdict); ok {
		page.History = &report.History{Title: v.Key}
		page.History.Model, page.History.Info = v.View()
		page.Marks = append(page.Marks, report.Mark{At: v.At, Text: "an answer that cannot be explained", Bad: o.Cause == notLinearizable})
	}
	return page
}
