package audit

import (
	"maps"
	"testing"

	"pgregory.net/rapid"

	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/testkit"
)

func TestStandingMeetsJustTheClaimsThatOverlap(t *testing.T) {
	row := rapid.SampledFrom([]string{"", "a", "b", "c", "d", "e"})
	claims := rapid.Custom(func(t *rapid.T) *probe.Claim {
		return &probe.Claim{Start: row.Draw(t, "start"), End: row.Draw(t, "end")}
	}).Filter(func(c *probe.Claim) bool { return rowsOf(c).Contains(c.Start) })
	testkit.Check(t, func(t *rapid.T) {
		s, all := newStanding(), map[*probe.Claim]bool{}
		for _, c := range rapid.SliceOf(claims).Draw(t, "claims") {
			got, want := map[*probe.Claim]int{}, map[*probe.Claim]int{}
			for other := range all {
				if _, overlaps := rowsOf(c).Overlap(rowsOf(other)); overlaps {
					want[other] = 1
				}
			}
			s.add(c, func(other *probe.Claim) bool {
				got[other]++
				if shared, _ := rowsOf(c).Overlap(rowsOf(other)); shared == rowsOf(other) && rapid.Bool().Draw(t, "drop") {
					delete(all, other)
				}
				return all[other]
			})
			if all[c] = true; !maps.Equal(got, want) {
				t.Fatalf("%q met %v, not %v", rowsOf(c), got, want)
			}
		}
	})
}
