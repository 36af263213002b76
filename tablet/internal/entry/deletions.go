package entry

import (
	"cmp"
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
	reached []deletion // in order of sequence
}

type deletion struct {
	times    table.TimeRange
	sequence uint64
}

func (d *deletions) reset() { *d = deletions{ahead: d.ahead[:0], reached: d.reached[:0]} }

// add reports whether the marker may delete something that the others do not.
func (d *deletions) add(times table.TimeRange, sequence uint64) bool {
	switch n := len(d.ahead); {
	case sequence < d.column, n > 0 && d.ahead[n-1].times == times && d.ahead[n-1].sequence > sequence:
		return false
	case times == table.TimeRange{}:
		d.column = sequence
	default:
		d.ahead = append(d.ahead, deletion{times, sequence})
	}
	return true
}

func (d *deletions) cover(cell *Key) bool {
	if cell.Sequence < d.column || len(d.ahead)+len(d.reached) == 0 {
		return cell.Sequence < d.column
	}
	if !d.sorted {
		// As unsigned numbers less one, an end of 0 is the greatest.
		slices.SortFunc(d.ahead, func(a, b deletion) int { return cmp.Compare(uint64(a.times.End-1), uint64(b.times.End-1)) })
		d.sorted = true
	}
	at := table.Timestamp(cell.Timestamp)
	for n := len(d.ahead); n > 0 && (d.ahead[n-1].times.End == 0 || at < d.ahead[n-1].times.End); n-- {
		next := d.ahead[n-1]
		if d.ahead = d.ahead[:n-1]; next.times.Contains(at) {
			i, _ := slices.BinarySearchFunc(d.reached, next, func(a, b deletion) int { return cmp.Compare(a.sequence, b.sequence) })
			d.reached = slices.Insert(d.reached, i, next)
		}
	}
	for n := len(d.reached); n > 0; n-- {
		if latest := d.reached[n-1]; latest.times.Contains(at) {
			return cell.Sequence < latest.sequence
		}
		d.reached = d.reached[:n-1] // the cells have passed it for good
	}
	return false
}
