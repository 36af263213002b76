package entry

import (
	"cmp"
	"container/heap"
	"slices"

	"github.com/kilnsim/kiln/table"
)

// deletions is the markers of one column. All are added first, and then its cells
// are asked about, newest first. A column used as a queue has as many markers as
// cells, so they are swept together instead of each being tried against each.
type deletions struct {
	column  uint64     // the last marker for all time
	ahead   []deletion // that the cells have yet to reach; the nearest is last, once sorted
	sorted  bool
	reached latestFirst
}

type deletion struct {
	times    table.TimeRange
	sequence uint64
}

func (d *deletions) reset() {
	d.column, d.sorted = 0, false
	d.ahead = d.ahead[:0]
	d.reached = d.reached[:0]
}

// add reports whether the marker may delete something that the others do not.
func (d *deletions) add(times table.TimeRange, sequence uint64) bool {
	switch n := len(d.ahead); {
	case sequence < d.column, n > 0 && d.ahead[n-1].sequence > sequence && d.ahead[n-1].times.Start == times.Start && last(d.ahead[n-1].times) >= last(times):
		return false
	case times == table.TimeRange{}:
		d.column = sequence
	default:
		d.ahead = append(d.ahead, deletion{times, sequence})
	}
	return true
}

func (d *deletions) cover(cell *Key) bool {
	return cell.Sequence < d.column || len(d.ahead)+len(d.reached) > 0 && d.sweepTo(cell)
}

func (d *deletions) sweepTo(cell *Key) bool {
	if !d.sorted {
		slices.SortFunc(d.ahead, func(a, b deletion) int { return cmp.Compare(last(a.times), last(b.times)) })
		d.sorted = true
	}
	at := table.Timestamp(cell.Timestamp)
	for n := len(d.ahead); n > 0 && uint64(at) <= last(d.ahead[n-1].times); n-- {
		next := d.ahead[n-1]
		if d.ahead = d.ahead[:n-1]; next.times.Contains(at) {
			heap.Push(&d.reached, next)
		}
	}
	for len(d.reached) > 0 {
		if latest := d.reached[0]; latest.times.Contains(at) {
			return cell.Sequence < latest.sequence
		}
		heap.Pop(&d.reached) // the cells have passed it for good
	}
	return false
}

// last returns a range's last timestamp. With no bound, that wraps around to the greatest.
func last(r table.TimeRange) uint64 { return uint64(r.End) - 1 }

// latestFirst is a heap.
type latestFirst []deletion

func (h latestFirst) Len() int           { return len(h) }
func (h latestFirst) Less(i, j int) bool { return h[i].sequence > h[j].sequence }
func (h latestFirst) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }

func (h *latestFirst) Push(item any) {
	d, _ := item.(deletion)
	*h = append(*h, d)
}

func (h *latestFirst) Pop() any {
	*h = (*h)[:len(*h)-1]
	return nil
}
