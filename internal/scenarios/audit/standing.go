package audit

import (
	"slices"

	"github.com/google/btree"

	"github.com/kilnsim/kiln/internal/probe"
)

// standing is the claims to one table, indexed by their rows. Those are cut into
// stretches wherever a claim has begun or ended.
type standing struct{ stretches *btree.BTreeG[*stretch] }

// A stretch reaches to the start of the next.
type stretch struct {
	start  string
	claims []*probe.Claim // that have all of it
}

func newStanding() *standing {
	s := &standing{btree.NewG(16, func(a, b *stretch) bool { return a.start < b.start })}
	s.stretches.ReplaceOrInsert(new(stretch))
	return s
}

// add first calls keep, once, with each claim that overlaps c. Only one that lies within c may be dropped.
func (s *standing) add(c *probe.Claim, keep func(other *probe.Claim) bool) {
	s.cutAt(c.End)
	kept := map[*probe.Claim]bool{}
	s.stretches.AscendGreaterOrEqual(s.cutAt(c.Start), func(within *stretch) bool {
		if c.End != "" && within.start >= c.End {
			return false
		}
		within.claims = append(slices.DeleteFunc(within.claims, func(other *probe.Claim) bool {
			if _, asked := kept[other]; !asked {
				kept[other] = keep(other)
			}
			return !kept[other]
		}), c)
		return true
	})
}

// cutAt returns the stretch that begins at row, which it makes if need be.
func (s *standing) cutAt(row string) *stretch {
	cut := &stretch{start: row}
	var around *stretch
	s.stretches.DescendLessOrEqual(cut, func(found *stretch) bool { around = found; return false })
	if around.start == row {
		return around
	}
	cut.claims = slices.Clone(around.claims)
	s.stretches.ReplaceOrInsert(cut)
	return cut
}
