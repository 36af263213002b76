package scenarios

import (
	"errors"
	"fmt"
	"regexp"
	"sort"
	"time"

	"github.com/kilnsim/kiln/internal/report"
	"github.com/kilnsim/kiln/internal/scenarios/workload"
	"github.com/kilnsim/kiln/sim"
)

var headlines = map[string]string{
	workload.Linearizable: "A client was given a wrong answer.",
	workload.Durable:      "Acknowledged data was lost or changed.",
	workload.Purged:       "Deleted data outlived a major compaction.",
	workload.Exclusive:    "Two servers served the same rows.",
	workload.Consistent:   "The cluster's record of its own tablets was wrong.",
	workload.Tidy:         "The store kept what it should have deleted.",
	workload.Available:    "The cluster did not recover from the faults.",
	workload.Coverage:     "Too little happened for the run to count.",
	workload.Asserted:     "A node found itself in a state that should be impossible.",
	workload.Crash:        "A node crashed by its own doing.",
}

func (r *run) headline(result Result, finding error) string {
	f, failed := errors.AsType[*workload.Failure](finding)
	switch {
	case failed && f.Check == workload.Durable && workload.IsUnserved(f) && result.Real:
		return "The cluster did not recover from being killed."
	case failed && f.Check == workload.Durable && workload.IsUnserved(f):
		return "The cluster did not recover from losing power."
	case failed:
		return headlines[f.Check]
	case result.Verdict != Pass:
		return "There is no verdict: this run shows nothing either way."
	case result.Real:
		return "Every check that real processes allow passed: nothing acknowledged was lost."
	case result.InWindow:
		return "A fault destroyed the last second of a log, and acknowledged writes were lost without a report."
	case result.Excused != "":
		return "A fault destroyed data, and that was reported. No wrong answer was given."
	}
	return "Every check passed: nothing acknowledged was lost."
}

// firstTime finds the moment that a violation speaks of.
var firstTime = regexp.MustCompile(`\bat (\d[\d.hmµn]*s)\b`)

// tell returns the report of a run that has been judged.
func (r *run) tell(result Result, finding error, replay string) report.Run {
	var page report.Run
	if r.story != nil {
		page = r.story.page
		page.Nodes = r.groups()["all"]
	}
	page.Title, page.Verdict = fmt.Sprintf("%s, seed %d", result.Scenario, result.Seed), string(result.Verdict)
	page.Headline, page.Violation, page.Detail = r.headline(result, finding), result.Violation, result.Detail
	page.Length = r.sim.Elapsed
	page.Facts = []report.Fact{
		{Name: "Operations acknowledged", Value: fmt.Sprint(result.OpsOK)},
		{Name: "Faults", Value: fmt.Sprint(len(r.applied))},
		{Name: "Simulated", Value: fmt.Sprintf("%.1f s", result.SimSeconds)},
		{Name: "Fingerprint", Value: result.Fingerprint},
	}
	if r.real != nil {
		page.Facts = append(page.Facts[:2], r.realFacts(result)...)
	}
	if r.trial.Bug != "" {
		page.Facts = append(page.Facts, report.Fact{Name: "Planted bug", Value: r.trial.Bug})
	}
	if replay != "" {
		page.Commands = []report.Fact{{Name: "Replay", Value: replay}}
	}
	for _, f := range r.applied {
		at := r.began + f.At
		page.Faults = append(page.Faults, report.Fault{Kind: string(f.Kind), Text: f.String(), Nodes: f.Nodes, From: at, To: at + f.For})
	}
	endWithLives(page.Holdings, r.sim.Lives)
	if found := firstTime.FindStringSubmatch(result.Violation); found != nil {
		if at, err := time.ParseDuration(found[1]); err == nil {
			page.Marks = append(page.Marks, report.Mark{At: at, Text: "violation", Bad: true})
		}
	}
	if f, ok := errors.AsType[*workload.Failure](finding); ok && f.History != nil {
		model, info := f.History.View()
		page.History = &report.History{Title: fmt.Sprintf("Row %q", f.History.Row), Model: model, Info: info}
	}
	return page
}

// endWithLives cuts each holding off where its node went down.
func endWithLives(holdings []report.Holding, lives []sim.Life) {
	ends := map[string][]time.Duration{}
	for _, l := range lives {
		ends[l.Node] = append(ends[l.Node], l.To)
	}
	for i, h := range holdings {
		own := ends[h.Node]
		if next := sort.Search(len(own), func(i int) bool { return own[i] >= h.From }); next < len(own) {
			holdings[i].To = min(h.To, own[next])
		}
	}
}
