package workload

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/table"
)

// shareSize is how many of a table's initial tablets a check visits one after another. Were it
// all of them, a large table would outlast the check's limit however well it was served.
const shareSize = 128

// A share is some of a table's initial tablets, which are neighbours.
type share struct {
	starts []string
	rows   table.Range
}

// shares have every row of the table once, in order.
func (w *Workload) shares() (shares []share) {
	for starts := range slices.Chunk(append([]string{""}, w.splits()...), shareSize) {
		if n := len(shares); n > 0 {
			shares[n-1].rows.End = starts[0]
		}
		shares = append(shares, share{starts, table.Range{Start: starts[0]}})
	}
	return shares
}

// atOnce calls f for all the items at once, and returns the gravest error. A report of
// damage comes last, since a fault may excuse it.
func atOnce[T any](items []T, f func(int, T) error) error {
	errs := make([]error, len(items))
	var tasks sync.WaitGroup
	for i, item := range items {
		tasks.Go(func() { errs[i] = f(i, item) })
	}
	tasks.Wait()
	var other, damage error
	for _, err := range errs {
		switch {
		case IsFailure(err):
			return err
		case errors.Is(err, client.ErrCorrupt):
			damage = cmp.Or(damage, err)
		default:
			other = cmp.Or(other, err)
		}
	}
	return cmp.Or(other, damage)
}

func scanShares(ctx context.Context, t *client.Table, shares []share) ([]table.Row, error) {
	found := make([][]table.Row, len(shares))
	err := atOnce(shares, func(i int, s share) (err error) {
		found[i], err = scan(ctx, t, []table.Range{s.rows}, false)
		return err
	})
	return slices.Concat(found...), err
}
