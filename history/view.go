package history

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/anishathalye/porcupine"
)

// How many operations a view shows.
const (
	shownBefore  = 70 // of the valid order
	shownUnknown = 10 // that were still open, and that the order had no use for
	shownAfter   = 20 // that were called after the wrong answer
)

// window returns the search of the operations near culprit. It starts from the
// state that the earlier part of order leaves, so it has no valid order either.
func (s search[S, I, O]) window(order []int, culprit int) search[S, I, O] {
	left := s.without(order)
	slices.SortStableFunc(left, s.byCall)
	var open, overlapping, after []int
	for _, i := range left {
		switch {
		case s.all[i].Call.Order > s.end(culprit):
			after = append(after, i)
		case s.end(i) == never:
			open = append(open, i)
		default:
			overlapping = append(overlapping, i)
		}
	}
	cut := max(len(order)-shownBefore, 0)
	for _, i := range order[:cut] {
		s.Init, _ = s.Step(s.Init, s.all[i].Input)
	}
	s.members = slices.Concat(order[cut:], open[max(len(open)-shownUnknown, 0):], overlapping, after[:min(len(after), shownAfter)])
	slices.SortStableFunc(s.members, s.byCall)
	return s
}

func (s search[S, I, O]) byCall(i, j int) int {
	return cmp.Compare(s.all[i].Call.Order, s.all[j].Call.Order)
}

func (s search[S, I, O]) view() (porcupine.Model, porcupine.LinearizationInfo) {
	type lane struct {
		client string
		free   int64
	}
	var lanes []lane
	var ops []porcupine.Operation
	micros := s.microseconds()
	for _, i := range s.members {
		op := s.all[i]
		// A client that gave up on an operation goes on in another lane.
		id := slices.IndexFunc(lanes, func(l lane) bool { return l.client == op.Client && l.free < op.Call.Order })
		if id < 0 {
			id, lanes = len(lanes), append(lanes, lane{client: op.Client})
		}
		lanes[id].free = s.end(i)
		span := fmt.Sprintf("called at %.6fs, never answered", op.Call.Time.Seconds())
		if s.end(i) != never {
			span = fmt.Sprintf("called at %.6fs, answered at %.6fs", op.Call.Time.Seconds(), op.Return.Time.Seconds())
		}
		ops = append(ops, porcupine.Operation{ClientId: id, Input: i, Call: micros[op.Call.Order], Return: micros[s.end(i)], Metadata: span})
	}
	limited, _ := s.metered()
	_, info := porcupine.CheckOperationsVerbose(limited, ops, 0)
	return s.model(s.extend), info
}

// microseconds maps each Order to its time, made later where it would otherwise
// not follow the one before.
func (s search[S, I, O]) microseconds() map[int64]int64 {
	var moments []Moment
	for _, i := range s.members {
		moments = append(moments, s.all[i].Call, Moment{s.end(i), s.all[i].Return.Time})
	}
	slices.SortFunc(moments, func(a, b Moment) int { return cmp.Compare(a.Order, b.Order) })
	micros, last := map[int64]int64{}, int64(-1)
	for _, m := range moments {
		if _, seen := micros[m.Order]; !seen {
			last = max(last+1, m.Time.Microseconds())
			micros[m.Order] = last
		}
	}
	return micros
}
