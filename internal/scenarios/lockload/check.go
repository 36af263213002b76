package lockload

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/anishathalye/porcupine"

	"github.com/kilnsim/kiln/internal/scenarios/history"
)

// stateOverhead is about what the search keeps for a state besides its bit for
// each operation.
const stateOverhead = 300

// A Violation is a promise that the lock service broke.
type Violation struct {
	Path   string
	Detail string
	Final  bool // it showed in ReadBack, so data was lost
}

func (v *Violation) Error() string { return v.Path + ": " + v.Detail }

// check returns nil if every path's operations are linearizable. Otherwise it
// returns a *Violation, or if there is none says that it gave up.
//
// That covers locks too. A lock passes on only by an unlock or an expiry, and a
// session's expiry cannot come before the last moment at which it was valid.
func check(ops []*op, limits history.Limits) error {
	paths := map[string][]*op{}
	for _, o := range ops {
		if !o.inDoubt || !o.reads() {
			paths[o.path] = append(paths[o.path], o)
		}
	}
	var undecided error
	for _, path := range slices.Sorted(maps.Keys(paths)) {
		v, err := checkPath(path, prepare(paths[path]), limits)
		if v != nil {
			return v
		}
		undecided = cmp.Or(undecided, err)
	}
	return undecided
}

// prepare gives each change in doubt the version at which its data was read, and
// adds the end of the history.
func prepare(ops []*op) []porcupine.Operation {
	seen := map[string]uint64{}
	for _, o := range ops {
		if o.reads() {
			seen[o.data] = o.version
		}
	}
	var prepared []porcupine.Operation
	for _, original := range ops {
		o, ret := *original, original.ret.Order
		if o.inDoubt {
			o.version = cmp.Or(seen[o.data], unseen)
		}
		if o.open() {
			ret = math.MaxInt64
		}
		prepared = append(prepared, porcupine.Operation{Input: &o, Call: o.call.Order, Return: ret})
	}
	return append(prepared, porcupine.Operation{Input: &op{kind: finish}, Call: math.MaxInt64 - 2, Return: math.MaxInt64 - 1})
}

func opOf(o porcupine.Operation) *op { return o.Input.(*op) } //nolint:forcetypeassert // prepare put it there

func checkPath(path string, ops []porcupine.Operation, limits history.Limits) (*Violation, error) {
	left := limits
	spent := func() bool { return left.Steps < 0 || left.Memory < 0 }
	model := (&porcupine.NondeterministicModel{
		Init: func() []any { return []any{state{}} },
		// Refusing every step once the limits are spent makes the search unwind.
		Step: func(before, input, _ any) (after []any) {
			if left.Steps--; spent() {
				return nil
			}
			for _, s := range input.(*op).next(before.(state)) { //nolint:forcetypeassert // porcupine returns what it was given
				left.Memory -= stateOverhead + len(ops)/8
				after = append(after, s)
			}
			return after
		},
	}).ToModel()
	if porcupine.CheckOperations(model, ops) {
		return nil, nil
	}
	if spent() {
		return nil, fmt.Errorf("the checker gave up on %s, which has %d operations", path, len(ops)-1)
	}
	left = limits
	_, info := porcupine.CheckOperationsVerbose(model, ops, 0)
	return explain(path, ops, info.PartialLinearizations()[0]), nil
}

// explain takes the valid orders of some of the operations, as indexes of ops.
func explain(path string, ops []porcupine.Operation, partial [][]int) *Violation {
	// The search pads its orders with open operations, which explain nothing.
	for i, order := range partial {
		partial[i] = slices.DeleteFunc(slices.Clone(order), func(j int) bool { return opOf(ops[j]).open() })
	}
	var longest []int
	for _, order := range partial { // which come in no fixed order
		if cmp.Or(cmp.Compare(len(order), len(longest)), slices.Compare(longest, order)) > 0 {
			longest = order
		}
	}
	placed := make([]bool, len(ops))
	last := "nothing had changed it"
	for _, i := range longest {
		placed[i] = true
		if o := opOf(ops[i]); !o.reads() && !o.inDoubt && o.refusal == "" && o.kind != expire {
			last = o.String()
		}
	}
	first := len(ops) - 1
	for i, o := range ops {
		if !placed[i] && o.Return < ops[first].Return {
			first = i
		}
	}
	o := opOf(ops[first])
	return &Violation{Path: path, Final: o.final, Detail: fmt.Sprintf("no order of operations explains that %v, when %s", o, last)}
}
