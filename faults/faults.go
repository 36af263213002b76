// Package faults plans what goes wrong in a simulation, makes it happen, and cuts a plan
// down to what a failure needs.
//
// A [Plan] is plain data, fixed before the run starts, so it can be saved, read
// and edited.
package faults

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/kilnsim/kiln/internal/filepattern"
	"github.com/kilnsim/kiln/internal/marks"
	"github.com/kilnsim/kiln/internal/textfile"
	"github.com/kilnsim/kiln/sim"
)

// MaxShift bounds a clock jump, and every other span of a fault.
const MaxShift = 10_000 * time.Hour

// A Fault is one thing that goes wrong, on some nodes at once.
type Fault struct {
	At    time.Duration `json:"at_ns"` // after the plan starts
	For   time.Duration `json:"for_ns"`
	Kind  Kind          `json:"kind"`
	Nodes []string      `json:"nodes,omitempty"`

	// Role and Moment name points of package expect. A fault with a Role strikes the node
	// that last reached that point, in the place of Nodes. One with a Moment waits from At
	// until some node reaches that point, and then for Lag; with no other target it
	// strikes that node.
	Role   string        `json:"role,omitempty"`
	Moment string        `json:"moment,omitempty"`
	Lag    time.Duration `json:"lag_ns,omitempty"`

	// The rest are for the kinds that say so.
	From    []string      `json:"from,omitempty"` // every other node, if empty
	Inbound bool          `json:"inbound,omitempty"`
	Delay   time.Duration `json:"delay_ns,omitempty"`
	Rate    int           `json:"rate,omitempty"`
	Shift   time.Duration `json:"shift_ns,omitempty"`
	Files   string        `json:"files,omitempty"` // see sim.Node.FailDisk
	Ops     []sim.DiskOp  `json:"ops,omitempty"`
	Odds    int           `json:"odds,omitempty"`
	Tail    bool          `json:"tail,omitempty"` // damage goes to the end of the file that was written last

	// Rotted is set by Inject, to the files that the fault damaged.
	Rotted []string `json:"-"`
}

func (f Fault) String() string {
	s := fmt.Sprintf("%s of %s", f.Kind, cmp.Or(brief(f.Nodes), f.Role, "the node"))
	if f.Role != "" && len(f.Nodes) > 0 {
		s += " (" + f.Role + ")"
	}
	if f.Moment != "" {
		s += " at " + f.Moment
	}
	others, files := cmp.Or(brief(f.From), "all"), cmp.Or(f.Files, "any file")
	uses := "uses"
	if len(f.Ops) > 0 {
		uses = strings.ReplaceAll(strings.Trim(fmt.Sprint(f.Ops), "[]"), " ", "s and ") + "s"
	}
	switch f.Kind {
	case Partition, PartialPartition, Clog:
		s += " from " + others
	case OneWayPartition:
		s += map[bool]string{true: ", deaf to ", false: ", unheard by "}[f.Inbound] + others + ","
	case Loss:
		s += fmt.Sprintf(" of 1 in %d segments with %s", f.Odds, others)
	case Delay:
		s += fmt.Sprintf(" by %v with %s", f.Delay.Round(time.Millisecond), others)
	case Bandwidth:
		s += fmt.Sprintf(" down to %d B/s with %s", f.Rate, others)
	case ClockJump:
		s += " by " + f.Shift.Round(time.Millisecond).String()
	case DiskError:
		s += fmt.Sprintf(" on 1 in %d %s of %s", f.Odds, uses, files)
	case DiskStall:
		s += fmt.Sprintf(" on %s of %s", uses, files)
	default:
	}
	if f.Kind.Damages() {
		s += map[bool]string{true: " at the tail of ", false: " in "}[f.Tail] + cmp.Or(brief(f.Rotted), files)
	}
	if !f.Kind.lasts() {
		return s
	}
	return s + " for " + f.For.Round(time.Millisecond).String()
}

func brief(names []string) string {
	const shown = 4
	if len(names) <= shown+1 {
		return strings.Join(names, ", ")
	}
	return fmt.Sprintf("%s and %d more", strings.Join(names[:shown], ", "), len(names)-shown)
}

// A Plan is the faults of a run.
type Plan []Fault

// Sort puts the plan in order of time.
func (p Plan) Sort() {
	slices.SortStableFunc(p, func(a, b Fault) int { return cmp.Compare(a.At, b.At) })
}

// Validate reports the first fault that cannot happen among the given nodes.
func (p Plan) Validate(exists func(node string) bool) error {
	points := marks.Declared()
	for i, f := range p {
		if err := f.validate(exists, points); err != nil {
			return fmt.Errorf("fault %d %w", i+1, err)
		}
	}
	return nil
}

func (f Fault) validate(exists func(node string) bool, points map[string]bool) error {
	unknownOp := func(op sim.DiskOp) bool { return op != sim.Read && op != sim.List && op != sim.Write && op != sim.Sync }
	switch {
	case !slices.Contains(AllKinds(), f.Kind):
		return fmt.Errorf("has the unknown kind %q", f.Kind)
	case min(f.At, f.For, f.Lag, f.Delay) < 0:
		return errors.New("has a negative time")
	case max(f.At, f.For, f.Lag, f.Delay) > MaxShift:
		return fmt.Errorf("has a time of more than %v", MaxShift)
	case f.Shift.Abs() > MaxShift:
		return fmt.Errorf("shifts a clock by more than %v", MaxShift)
	case (f.Kind == DiskError || f.Kind == Loss) && f.Odds < 1:
		return errors.New("needs odds of at least 1")
	case f.Kind == Delay && f.Delay == 0, f.Kind == Bandwidth && f.Rate < 1:
		return fmt.Errorf("does not say how much %s", f.Kind)
	case f.Kind == PartialPartition && len(f.From) == 0:
		return errors.New("is a partial partition, and must say from which nodes")
	case !filepattern.Valid(f.Files):
		return fmt.Errorf("has the files %q, which is no pattern for a name without its directory", f.Files)
	case slices.ContainsFunc(f.Ops, unknownOp):
		return fmt.Errorf("has the ops %q, which may only be read, list, write and sync", f.Ops)
	case len(f.Nodes) == 0 && f.Role == "" && f.Moment == "":
		return errors.New("names no node")
	}
	for _, point := range []string{f.Role, f.Moment} {
		if _, known := points[point]; !known && point != "" {
			return fmt.Errorf("is aimed at %q, which nothing has declared; %s", point, textfile.Suggest(point, slices.Sorted(maps.Keys(points))))
		}
	}
	for _, name := range slices.Concat(f.Nodes, f.From) {
		if !exists(name) {
			return fmt.Errorf("names the unknown node %q", name)
		}
	}
	return nil
}
