package history

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/anishathalye/porcupine"
)

// Limits bound the search of one row. They count work, not real time, so that a
// verdict is the same on every machine.
type Limits struct {
	Steps  int // operations tried
	Memory int // bytes of remembered states
}

// stateOverhead is about what the search keeps for a state besides its bit for
// each operation.
const stateOverhead = 200

// A Violation is a row whose operations have no valid order.
type Violation struct {
	Row   string
	Op    *Op   // the first answer that the longest valid order cannot explain
	State State // the row at the end of that order
	Write *Op   // the last operation in it that changed the row, or nil
}

func (v *Violation) Error() string {
	s := fmt.Sprintf("%v, but the row held %v", v.Op, v.State)
	if v.Write != nil {
		s += fmt.Sprintf(" since %v", v.Write)
	}
	return s
}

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
	rows := map[string][]porcupine.Operation{}
	for _, op := range ops {
		end := op.Return.Order
		switch {
		case op.Outcome == Refused, op.Outcome == Unknown && op.Kind == Read:
			continue
		case op.Outcome == Unknown:
			end = math.MaxInt64 // coming after everything else is the same as never
		}
		rows[op.Row] = append(rows[op.Row], porcupine.Operation{Input: op, Call: op.Call.Order, Return: end})
	}
	var earliest *Violation
	var undecided error
	for _, row := range slices.Sorted(maps.Keys(rows)) {
		v, err := checkRow(row, rows[row], limits)
		undecided = cmp.Or(undecided, err)
		if v != nil && (earliest == nil || v.Op.Return.Order < earliest.Op.Return.Order) {
			earliest = v
		}
	}
	if earliest != nil {
		return earliest
	}
	return undecided
}

func opOf(o porcupine.Operation) *Op { return o.Input.(*Op) } //nolint:forcetypeassert // Check put it there

func checkRow(row string, ops []porcupine.Operation, limits Limits) (*Violation, error) {
	left := limits
	model := porcupine.Model{
		Init: func() any { return State{} },
		// Refusing every step once the limits are spent makes the search unwind.
		Step: func(state, input, _ any) (bool, any) {
			if left.Steps--; left.Steps < 0 || left.Memory < 0 {
				return false, nil
			}
			next, ok := input.(*Op).step(state.(State)) //nolint:forcetypeassert // porcupine returns what it was given
			if ok {
				left.Memory -= stateOverhead + len(ops)/8
			}
			return ok, next
		},
	}
	if porcupine.CheckOperations(model, ops) {
		return nil, nil
	}
	if left.Steps < 0 || left.Memory < 0 {
		u := &Undecided{Row: row, Ops: len(ops)}
		for _, o := range ops {
			if opOf(o).Outcome == Unknown {
				u.Unknown++
			}
		}
		return nil, u
	}
	left = limits
	_, info := porcupine.CheckOperationsVerbose(model, ops, 0)
	return explain(row, ops, info.PartialLinearizations()[0]), nil
}

// explain takes the valid orders of some of the operations, as indexes of ops.
func explain(row string, ops []porcupine.Operation, partial [][]int) *Violation {
	var longest []int
	for _, order := range partial { // which come in no fixed order
		if cmp.Or(cmp.Compare(len(order), len(longest)), slices.Compare(longest, order)) > 0 {
			longest = order
		}
	}
	v := &Violation{Row: row}
	placed := make([]bool, len(ops))
	for _, i := range longest {
		placed[i] = true
	}
	first := -1
	for i, o := range ops {
		if !placed[i] && (first < 0 || o.Return < ops[first].Return) {
			first = i
		}
	}
	v.Op = opOf(ops[first])
	// The search pads its order with unknown operations, which explain nothing.
	for len(longest) > 0 && opOf(ops[longest[len(longest)-1]]).Outcome == Unknown {
		longest = longest[:len(longest)-1]
	}
	for _, i := range longest {
		if next, _ := opOf(ops[i]).step(v.State); next != v.State {
			v.State, v.Write = next, opOf(ops[i])
		}
	}
	return v
}
