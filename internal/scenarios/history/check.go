package history

import (
	"errors"
	"fmt"
	"slices"

	"github.com/anishathalye/porcupine"

	generic "github.com/kilnsim/kiln/history"
)

// Limits bound the search of one row.
type Limits = generic.Limits

// A Violation is a row whose operations have no valid order.
type Violation struct {
	Row   string
	Op    *Op   // the first answer that the longest valid order cannot explain
	State State // the row at the end of that order
	Write *Op   // the last operation in it that changed the row, or nil

	found *generic.Violation
}

func (v *Violation) Error() string {
	s := fmt.Sprintf("%v, but the row held %v", v.Op, v.State)
	if v.Write != nil {
		s += fmt.Sprintf(" since %v", v.Write)
	}
	return s
}

// View returns porcupine's view of about 100 operations round the violation, with
// times in microseconds. It must be called outside the simulation.
func (v *Violation) View() (porcupine.Model, porcupine.LinearizationInfo) { return v.found.View() }

// Undecided is a row on which the search reached its limits.
type Undecided struct {
	Row          string
	Ops, Unknown int
}

func (u *Undecided) Error() string {
	return fmt.Sprintf("the checker gave up on row %q, which has %d operations, %d of unknown outcome", u.Row, u.Ops, u.Unknown)
}

// Check returns nil if every row's operations are linearizable. Otherwise it
// returns the earliest *Violation, or if there is none an *Undecided.
func Check(ops []*Op, limits Limits) error {
	// An Op holds its own answer, so its output is whether that answer is right.
	var checked []generic.Op[*Op, bool]
	for _, op := range ops {
		o := generic.Op[*Op, bool]{
			Client: op.Client, Input: op, Output: true, Outcome: generic.Done,
			Call: generic.Moment(op.Call), Return: generic.Moment(op.Return),
		}
		switch {
		case op.Outcome == Refused, op.Outcome == Unknown && op.Kind == Read:
			continue
		case op.Outcome == Unknown:
			o.Outcome = generic.Unknown
		}
		checked = append(checked, o)
	}
	if !slices.ContainsFunc(checked, func(o generic.Op[*Op, bool]) bool { return o.Outcome == generic.Done }) {
		return nil // no answer, so no wrong one; whether enough happened is for the caller to say
	}
	err := generic.Model[State, *Op, bool]{
		Step:     func(s State, op *Op) (State, bool) { return op.step(s) },
		Key:      func(op *Op) string { return op.Row },
		Describe: func(o generic.Op[*Op, bool]) string { return o.Input.String() },
		Limits:   limits,
	}.Check(checked)

	if u, ok := errors.AsType[*generic.Undecided](err); ok {
		return &Undecided{u.Key, u.Ops, u.Unknown}
	}
	found, ok := errors.AsType[*generic.Violation](err)
	if !ok {
		return err
	}
	v := &Violation{Row: found.Key, Op: checked[found.Op].Input, found: found}
	for _, i := range found.Order {
		if next, _ := checked[i].Input.step(v.State); next != v.State {
			v.State, v.Write = next, checked[i].Input
		}
	}
	return v
}
