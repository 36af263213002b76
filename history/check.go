package history

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/anishathalye/porcupine"
)

// A Model is a correct system that takes one operation at a time. It has states
// of type S, inputs of type I and outputs of type O. States and outputs are
// compared with ==, so keep a list or a set in a string.
type Model[S comparable, I any, O comparable] struct {
	Init S // the first state of each key

	// Step returns the state after an input, and the right answer. It must
	// depend on nothing else, and change nothing.
	Step func(state S, input I) (S, O)

	// Key says which part of the data an input touches. Each key has a state of
	// its own and is checked alone, which is much faster. If Key is nil there is
	// one state.
	Key func(input I) string

	// Describe puts an operation into words. It is [Op.String] if nil.
	Describe func(Op[I, O]) string

	Limits Limits
}

// Limits bound the search of one key. They count work, not real time, so that a
// verdict is the same on every machine. A search that reaches them is followed by up to
// four narrower ones, each within the same limits, which can only find that all is well.
type Limits struct {
	Steps  int // operations tried; 10 million if zero
	Memory int // bytes of remembered states, roughly; 256 MiB if zero
}

// A Violation is a key whose operations have no valid order.
type Violation struct {
	Key   string
	Order []int         // the valid order that explains the most answers, as indexes of the history
	Op    int           // the first answer that Order leaves unexplained, likewise
	At    time.Duration // when that answer came

	sentence string
	view     func() (porcupine.Model, porcupine.LinearizationInfo)
}

func (v *Violation) Error() string { return v.sentence }

// View returns the arguments for [porcupine.Visualize] to draw about 100
// operations round the violation, with times in microseconds. Call it outside
// a simulation: porcupine ranges over a map keyed by address to prepare it.
func (v *Violation) View() (porcupine.Model, porcupine.LinearizationInfo) { return v.view() }

// Undecided is a history that is not known to be either right or wrong: the
// search of a key reached its limits, or no operation at all was answered.
type Undecided struct {
	Key          string
	Ops, Unknown int // how many were searched, and how many of those have no outcome

	sentence string
}

func (u *Undecided) Error() string { return u.sentence }

// Check returns nil if the history is linearizable. Otherwise it returns the
// *[Violation] that showed first, or if there is none an *[Undecided].
func (m Model[S, I, O]) Check(ops []Op[I, O]) error {
	if err := m.validate(ops); err != nil {
		return err
	}
	if !slices.ContainsFunc(ops, func(op Op[I, O]) bool { return op.Outcome == Done }) {
		return &Undecided{sentence: fmt.Sprintf("there is nothing to check: none of the %d operations was answered", len(ops))}
	}
	if m.Describe == nil {
		m.Describe = Op[I, O].String
	}
	m.Limits = Limits{Steps: cmp.Or(m.Limits.Steps, 10_000_000), Memory: cmp.Or(m.Limits.Memory, 256<<20)}
	keys := map[string][]int{}
	for i, op := range ops {
		var key string
		if m.Key != nil {
			key = m.Key(op.Input)
		}
		if op.Outcome != Refused {
			keys[key] = append(keys[key], i)
		}
	}
	var earliest *Violation
	var undecided error
	for _, key := range slices.Sorted(maps.Keys(keys)) {
		v, err := search[S, I, O]{Model: m, all: ops, key: key, members: keys[key]}.run()
		undecided = cmp.Or(undecided, err)
		if v != nil && (earliest == nil || ops[v.Op].Return.Order < ops[earliest.Op].Return.Order) {
			earliest = v
		}
	}
	if earliest != nil {
		return earliest
	}
	return undecided
}

func (m Model[S, I, O]) validate(ops []Op[I, O]) error {
	if m.Step == nil {
		return errors.New("history: the model has no Step")
	}
	for i, op := range ops {
		switch {
		case op.Outcome < Unknown || op.Outcome > Refused:
			return fmt.Errorf("history: the operation at index %d has the invalid outcome %d", i, op.Outcome)
		case op.Outcome == Done && op.Return.Order <= op.Call.Order:
			return fmt.Errorf("history: the operation at index %d must return after its call, but their orders are %d and %d",
				i, op.Return.Order, op.Call.Order)
		}
	}
	return nil
}
