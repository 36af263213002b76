package simtest

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/internal/spell"
)

// A Failure is a run that showed the code under test to be wrong.
type Failure struct {
	Seed    uint64
	Plan    faults.Plan
	Message string // what broke, in one line
	Detail  string // the rest, such as a stack
}

func (f *Failure) Error() string {
	return paragraphs(fmt.Sprintf("seed %d failed: %s", f.Seed, f.Message), indent(f.Detail), describePlan(f.Plan))
}

type verdict string

const (
	pass    verdict = "pass"
	fail    verdict = "fail"
	unknown verdict = "unknown"
)

// An outcome is what came of a trial.
type outcome struct {
	Verdict         verdict
	Message, Detail string
	Cause           string // equal for failures that count as the same
	Fingerprint     uint64
	Faults          faults.Plan // as they happened
	Reached         map[string]int
	ReportError     string // why the report, if one was asked for, could not be written whole
}

func (o outcome) failed(cause, story string) outcome {
	o = o.unknown(story)
	o.Verdict, o.Cause = fail, cause
	return o
}

func (o outcome) unknown(story string) outcome {
	o.Verdict, o.Cause = unknown, ""
	o.Message, o.Detail, _ = strings.Cut(strings.TrimSpace(story), "\n")
	return o
}

// repeats reports whether two runs of a trial went the same way.
func (o outcome) repeats(other outcome) bool {
	return o.Verdict == other.Verdict && o.Cause == other.Cause && o.Fingerprint == other.Fingerprint
}

func (o outcome) failure(tr trial) *Failure { return &Failure{tr.Seed, tr.Plan, o.Message, o.Detail} }

func (o outcome) err(tr trial) error {
	switch o.Verdict {
	case pass:
		return nil
	case fail:
		return o.failure(tr)
	default:
		return fmt.Errorf("seed %d gave %w: %s", tr.Seed, ErrUnknown, paragraphs(o.Message, indent(o.Detail), describePlan(tr.Plan)))
	}
}

// struck says where and when the faults fell, if the plan leaves that open.
func (o outcome) struck(tr trial) string {
	if len(o.Faults) == 0 || !slices.ContainsFunc(tr.Plan, func(f faults.Fault) bool { return f.Role != "" || f.Moment != "" }) {
		return ""
	}
	return listFaults("which happened as:", o.Faults)
}

// particular is a quoted string, a duration or another number.
const particular = `(?:"(?:[^"\\]|\\.)*"|0x[[:xdigit:]]+|-?(?:\d+(?:\.\d+)?(?:[nµm]?s|[mh])?)+)`

var particulars = regexp.MustCompile(particular + `(?:[, ]+` + particular + `)*`)

// gist is the first line of a message, less what differs between two sightings of one bug.
func gist(message string) string {
	line, _, _ := strings.Cut(strings.TrimSpace(message), "\n")
	return particulars.ReplaceAllString(line, "#")
}

func describePlan(plan faults.Plan) string {
	if len(plan) == 0 {
		return "with no faults"
	}
	return listFaults("with "+spell.Count(len(plan), "fault")+":", plan)
}

func listFaults(heading string, plan faults.Plan) string {
	const shown = 20
	lines := []string{heading}
	for _, f := range plan[:min(len(plan), shown)] {
		lines = append(lines, fmt.Sprintf("    at %v, %v", f.At.Round(time.Millisecond), f))
	}
	if len(plan) > shown {
		lines = append(lines, fmt.Sprintf("    and %d more", len(plan)-shown))
	}
	return strings.Join(lines, "\n")
}

func indent(text string) string {
	if text = strings.TrimRight(text, "\n"); text == "" {
		return ""
	}
	return "    " + strings.ReplaceAll(text, "\n", "\n    ")
}

// paragraphs joins the texts that are not empty.
func paragraphs(texts ...string) string {
	var b strings.Builder
	for _, text := range texts {
		if text != "" {
			b.WriteString(text + "\n")
		}
	}
	return strings.TrimRight(b.String(), "\n")
}
