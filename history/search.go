package history

import (
	"fmt"
	"math"
	"slices"
	"unsafe"

	"github.com/anishathalye/porcupine"
)

const (
	// never is when an unknown operation returns. To take effect after
	// everything else is the same as not to.
	never = math.MaxInt64

	// finish stands in for an index, as an operation that follows every answer.
	finish = -1

	// stateOverhead is about what porcupine keeps for a state besides its bit
	// for each operation.
	stateOverhead = 136
)

// A search looks for a valid order of one key's operations.
type search[S comparable, I any, O comparable] struct {
	Model[S, I, O]
	all     []Op[I, O]
	key     string
	members []int // indexes of all

	// maxStreak bounds the unknown operations in a row, unless it is 0. A bounded search
	// can prove that there is an order, and never that there is none.
	maxStreak int
}

// A position is all that the rest of an order depends on.
type position[S comparable] struct {
	state    S
	guessed  bool // the last operation was an unknown one
	before   S    // and this was the state before it
	streak   int  // how many in a row were, in a bounded search
	finished bool
}

// A prefix is a valid order of some operations, and porcupine's state.
type prefix[S comparable] struct {
	position[S]
	last     int
	rest     *prefix[S]
	answered int
}

func (s search[S, I, O]) end(i int) int64 {
	if s.all[i].Outcome == Unknown {
		return never
	}
	return s.all[i].Return.Order
}

// extend returns p followed by operation i, or nil if that is wrong or needless.
//
// Unknown operations would double the search each. But one that changes nothing,
// or whose change makes no difference to the next operation, may as well come
// after the finish. So only orders without such guesses are tried.
func (s search[S, I, O]) extend(p *prefix[S], i int) *prefix[S] {
	if i == finish || p.finished {
		return &prefix[S]{position: position[S]{finished: true}}
	}
	op := &s.all[i]
	unknown := op.Outcome == Unknown
	state, output := s.Step(p.state, op.Input)
	if unknown && state == p.state || !unknown && output != op.Output {
		return nil
	}
	if p.guessed {
		without, output := s.Step(p.before, op.Input)
		if without == state && (unknown || output == op.Output) {
			return nil
		}
		// A bounded search also puts off a guess that could as well follow this answer.
		if s.maxStreak > 0 && !unknown && output == op.Output {
			if swapped, _ := s.Step(without, s.all[p.last].Input); swapped == state {
				return nil
			}
		}
	}
	next := &prefix[S]{position: position[S]{state: state}, last: i, rest: p, answered: p.answered}
	if unknown {
		next.guessed, next.before = true, p.state
		if s.maxStreak > 0 {
			if next.streak = p.streak + 1; next.streak > s.maxStreak {
				return nil
			}
		}
	}
	if s.end(i) != never {
		next.answered++
	}
	return next
}

// model is porcupine's form of the search. Its inputs are indexes.
//
//nolint:forcetypeassert // porcupine returns what it was given
func (s search[S, I, O]) model(extend func(*prefix[S], int) *prefix[S]) porcupine.Model {
	return porcupine.Model{
		Init: func() any { return &prefix[S]{position: position[S]{state: s.Init}} },
		Step: func(p, i, _ any) (bool, any) {
			next := extend(p.(*prefix[S]), i.(int))
			return next != nil, next
		},
		Equal:             func(a, b any) bool { return a.(*prefix[S]).position == b.(*prefix[S]).position },
		DescribeOperation: func(i, _ any) string { return s.Describe(s.all[i.(int)]) },
		DescribeState:     func(p any) string { return show(p.(*prefix[S]).state) },
	}
}

// A meter holds a search to its limits, and keeps the best order that it found.
type meter[S comparable] struct {
	left Limits
	best *prefix[S]
}

func (m *meter[S]) spent() bool { return m.left.Steps < 0 || m.left.Memory < 0 }

// metered refuses every step once the limits are spent, so the search unwinds.
func (s search[S, I, O]) metered() (porcupine.Model, *meter[S]) {
	m := &meter[S]{left: s.Limits, best: &prefix[S]{position: position[S]{state: s.Init}}}
	return s.model(func(p *prefix[S], i int) *prefix[S] {
		if m.left.Steps--; m.spent() {
			return nil
		}
		next := s.extend(p, i)
		if next != nil {
			m.left.Memory -= stateOverhead + int(unsafe.Sizeof(*next)) + len(s.members)/8
			if next.answered > m.best.answered {
				m.best = next
			}
		}
		return next
	}), m
}

func (s search[S, I, O]) run() (*Violation, error) {
	var ops []porcupine.Operation
	unknown := 0
	for _, i := range s.members {
		ops = append(ops, porcupine.Operation{Input: i, Call: s.all[i].Call.Order, Return: s.end(i)})
		if s.end(i) == never {
			unknown++
		}
	}
	ops = append(ops, porcupine.Operation{Input: finish, Call: never - 2, Return: never - 1})
	model, meter := s.metered()
	switch {
	case porcupine.CheckOperations(model, ops):
		return nil, nil
	case meter.spent():
		// The search tries each unknown operation as early as it can, and so may lose itself
		// among them though few took effect.
		for s.maxStreak = 1; s.maxStreak <= 4; s.maxStreak++ {
			if bounded, _ := s.metered(); porcupine.CheckOperations(bounded, ops) {
				return nil, nil
			}
		}
		return nil, &Undecided{s.key, len(s.members), unknown, fmt.Sprintf(
			"the checker gave up on %s, which has %d operations, %d of unknown outcome", s.subject(), len(s.members), unknown)}
	}
	return s.explain(meter.best), nil
}

func (s search[S, I, O]) subject() string {
	if s.Key == nil {
		return "the history"
	}
	return fmt.Sprintf("key %q", s.key)
}

func (s search[S, I, O]) explain(best *prefix[S]) *Violation {
	var order []int
	var since string
	for p := best; p.rest != nil; p = p.rest {
		order = append(order, p.last)
		if since == "" && p.state != p.rest.state {
			since = " since " + s.Describe(s.all[p.last])
		}
	}
	slices.Reverse(order)
	left := s.without(order)
	culprit := left[0]
	for _, i := range left {
		if s.end(i) < s.end(culprit) {
			culprit = i
		}
	}
	_, right := s.Step(best.state, s.all[culprit].Input)
	return &Violation{
		Key: s.key, Order: slices.Clone(order), Op: culprit, At: s.all[culprit].Return.Time,
		sentence: fmt.Sprintf("no order of operations explains %s: %s, but the model gives %s, as its state was %s%s",
			s.subject(), s.Describe(s.all[culprit]), show(right), show(best.state), since),
		view: func() (porcupine.Model, porcupine.LinearizationInfo) { return s.window(order, culprit).view() },
	}
}

// without returns the members that are not in order.
func (s search[S, I, O]) without(order []int) []int {
	placed := make([]bool, len(s.all))
	for _, i := range order {
		placed[i] = true
	}
	return slices.DeleteFunc(slices.Clone(s.members), func(i int) bool { return placed[i] })
}
