package master

import (
	"cmp"

	"github.com/google/btree"
)

// A ranking keeps servers in order of their loads, and equals in order of their ids.
type ranking struct {
	load  map[*server]float64
	order *btree.BTreeG[ranked]
}

type ranked struct {
	*server
	load float64
}

func rank(servers []*server, load func(*server) float64) ranking {
	r := ranking{make(map[*server]float64, len(servers)), btree.NewG(8, func(a, b ranked) bool {
		return cmp.Or(cmp.Compare(a.load, b.load), cmp.Compare(a.Id, b.Id)) < 0
	})}
	for _, s := range servers {
		r.load[s] = load(s)
		r.order.ReplaceOrInsert(ranked{s, r.load[s]})
	}
	return r
}

// lightest has no server if the ranking is empty, and neither has heaviest.
func (r ranking) lightest() ranked {
	s, _ := r.order.Min()
	return s
}

func (r ranking) heaviest() ranked {
	s, _ := r.order.Max()
	return s
}

// add changes a server's load, unless it has been removed.
func (r ranking) add(s *server, load float64) {
	if r.remove(s) {
		r.load[s] += load
		r.order.ReplaceOrInsert(ranked{s, r.load[s]})
	}
}

func (r ranking) remove(s *server) (found bool) {
	_, found = r.order.Delete(ranked{s, r.load[s]})
	return found
}
