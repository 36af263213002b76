package faults

import "slices"

// Shrink returns the smallest plan that it finds for which fails is true, as it is taken to
// be for the one given. That is the last for which fails returned true, so a caller can keep
// what else it learned from that call. To stop early, return false from then on.
//
// It drops ever shorter stretches of faults, and then nodes from the faults that are left.
func Shrink(plan Plan, fails func(Plan) bool) Plan {
	if len(plan) == 0 || fails(Plan{}) {
		return Plan{}
	}
	plan = dropParts(plan, fails)
	for i := range plan {
		plan[i].Nodes = dropParts(plan[i].Nodes, func(nodes []string) bool {
			fewer := slices.Clone(plan)
			fewer[i].Nodes = nodes
			return fails(fewer)
		})
	}
	return plan
}

// dropParts leaves at least one item. It starts from the end, since what comes after a
// failure can go without changing anything before it.
func dropParts[S ~[]T, T any](items S, fails func(S) bool) S {
	items = slices.Clone(items)
	for size := (len(items) + 1) / 2; size > 0; {
		before := len(items)
		for end := len(items); end > 0; end -= size {
			if rest := slices.Concat(items[:max(end-size, 0)], items[end:]); len(rest) > 0 && fails(rest) {
				items = slices.Clone(rest)
			}
		}
		if size > 1 {
			size = (min(size, len(items)) + 1) / 2
		} else if len(items) == before {
			break
		}
	}
	return items
}
