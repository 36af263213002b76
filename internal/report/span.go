package report

import (
	"cmp"
	"fmt"
	"slices"
	"time"
)

// maxLength keeps sums of times from overflowing. It is over 70 years.
const maxLength = time.Duration(1) << 61

// A span is the time axis of a page.
type span struct {
	length time.Duration // at least a microsecond
	focus  time.Duration // the violation if one is marked, or else the end
}

func newSpan(r Run) span {
	length := r.Length
	cover := func(from, to time.Duration) {
		length = max(length, from)
		if r.Length <= 0 && to < maxLength {
			length = max(length, to)
		}
	}
	for _, f := range r.Faults {
		cover(f.From, f.To)
	}
	for _, h := range r.Holdings {
		cover(h.From, h.To)
	}
	for _, o := range r.Ops {
		cover(o.Call, o.Return)
	}
	for _, l := range r.Logs {
		cover(l.At, l.At)
	}
	violation := maxLength
	for _, m := range r.Marks {
		cover(m.At, m.At)
		if m.Bad {
			violation = min(violation, m.At)
		}
	}
	s := span{length: min(max(length, time.Microsecond), maxLength)}
	s.focus = s.clamp(violation)
	return s
}

func (s span) clamp(t time.Duration) time.Duration { return min(max(t, 0), s.length) }

// interval puts both ends on the axis, in order.
func (s span) interval(from, to time.Duration) (time.Duration, time.Duration) {
	return s.clamp(from), s.clamp(max(from, to))
}

// nearest returns, in order of their start, the limit items that come nearest
// to the focus. It does not change items.
func nearest[T any](s span, items []T, limit int, when func(T) (from, to time.Duration)) []T {
	type ranked struct {
		index          int
		from, distance time.Duration
	}
	order := make([]ranked, len(items))
	for i, item := range items {
		from, to := s.interval(when(item))
		order[i] = ranked{i, from, max(from-s.focus, s.focus-to, 0)}
	}
	if len(order) > limit {
		slices.SortFunc(order, func(a, b ranked) int {
			return cmp.Or(cmp.Compare(a.distance, b.distance), cmp.Compare(b.index, a.index))
		})
		order = order[:limit]
	}
	slices.SortFunc(order, func(a, b ranked) int {
		return cmp.Or(cmp.Compare(a.from, b.from), cmp.Compare(a.index, b.index))
	})
	kept := make([]T, len(order))
	for i, r := range order {
		kept[i] = items[r.index]
	}
	return kept
}

// omissions are the sentences that tell a reader what is not on the page.
type omissions []string

func (o *omissions) note(kept, all int, what string) {
	if kept < all {
		*o = append(*o, fmt.Sprintf("Only %s of %s %s are on this page.", commas(kept), commas(all), what))
	}
}
