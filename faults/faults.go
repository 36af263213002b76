// Package faults plans what goes wrong in a simulation, and makes it happen.
//
// A [Plan] is plain data, fixed before the run starts, so it can be saved, read
// and edited.
package faults

import (
	"cmp"
	"fmt"
	"path"
	"slices"
	"strings"
	"time"
)

// A Kind is a way to go wrong.
type Kind string

// The kinds. All but Reset are undone when the fault ends.
const (
	Kill      Kind = "kill"       // the process dies, and is restarted
	PowerLoss Kind = "power-loss" // the machine dies with its unsynced writes, and is restarted
	Pause     Kind = "pause"      // the process stops, and resumes
	Partition Kind = "partition"  // the nodes cannot reach those in From
	Reset     Kind = "reset"      // every connection of the nodes breaks
	ClockJump Kind = "clock-jump" // the nodes' wall clocks are off by Shift
	DiskError Kind = "disk-error" // one in Odds of the nodes' operations on Files fails
)

// Kinds returns every kind.
func Kinds() []Kind { return []Kind{Kill, PowerLoss, Pause, Partition, Reset, ClockJump, DiskError} }

// MaxShift bounds a clock jump.
const MaxShift = 10_000 * time.Hour

// A Fault is one thing that goes wrong, on some nodes at once.
type Fault struct {
	At    time.Duration `json:"at_ns"` // after the plan starts
	For   time.Duration `json:"for_ns"`
	Kind  Kind          `json:"kind"`
	Nodes []string      `json:"nodes"`
	From  []string      `json:"from,omitempty"`
	Shift time.Duration `json:"shift_ns,omitempty"`
	Files string        `json:"files,omitempty"` // see sim.Node.FailDisk
	Odds  int           `json:"odds,omitempty"`
}

func (f Fault) String() string {
	s := fmt.Sprintf("%s of %s", f.Kind, brief(f.Nodes))
	switch f.Kind {
	case Reset:
		return s
	case Partition:
		s += " from " + brief(f.From)
	case ClockJump:
		s += " by " + f.Shift.Round(time.Millisecond).String()
	case DiskError:
		s += fmt.Sprintf(" on 1 in %d uses of %s", f.Odds, cmp.Or(f.Files, "any file"))
	default:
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
	for i, f := range p {
		switch {
		case !slices.Contains(Kinds(), f.Kind):
			return fmt.Errorf("fault %d has the unknown kind %q", i+1, f.Kind)
		case f.At < 0 || f.For < 0:
			return fmt.Errorf("fault %d has a negative time", i+1)
		case f.Shift.Abs() > MaxShift:
			return fmt.Errorf("fault %d shifts a clock by more than %v", i+1, MaxShift)
		case f.Kind == DiskError && (f.Odds < 1 || !ValidFiles(f.Files)):
			return fmt.Errorf("fault %d needs odds of at least 1, and files that are a pattern", i+1)
		case len(f.Nodes) == 0:
			return fmt.Errorf("fault %d names no node", i+1)
		}
		for _, name := range slices.Concat(f.Nodes, f.From) {
			if !exists(name) {
				return fmt.Errorf("fault %d names the unknown node %q", i+1, name)
			}
		}
	}
	return nil
}

// ValidFiles reports whether a pattern can match the base name of a file.
func ValidFiles(pattern string) bool {
	_, err := path.Match(pattern, "")
	return err == nil && !strings.Contains(pattern, "/")
}
