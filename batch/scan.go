// Package batch has the two ends of a batch job: a parallel scan to read a table,
// and a bulk writer to fill one.
//
// To spread a job over machines, hand out the result of [client.Table.Splits] by any
// means, and have each machine call [Scan] on its share.
package batch

import (
	"context"
	"fmt"
	"sync"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/table"
)

// Scan calls visit once with each row of each split, reading as many splits at a time
// as there are workers. The rows of one split are visited in order, by one goroutine.
// The options apply to each split on its own. The first error stops all the workers,
// and is returned once they have stopped.
func Scan(ctx context.Context, t *client.Table, splits []client.Split, workers int, visit func(table.Row) error,
	options ...client.ReadOption,
) error {
	if workers < 1 {
		return fmt.Errorf("%w: a scan cannot have %d workers", client.ErrInvalid, workers)
	}
	queue := make(chan client.Split, len(splits))
	for _, s := range splits {
		queue <- s
	}
	close(queue)
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var tasks sync.WaitGroup
	var failure error
	var once sync.Once
	for range min(workers, len(splits)) {
		tasks.Go(func() {
			for s := range queue {
				if err := scanSplit(ctx, t, s, visit, options); err != nil {
					once.Do(func() { failure = err })
					cancel()
					return
				}
			}
		})
	}
	tasks.Wait()
	return failure
}

func scanSplit(ctx context.Context, t *client.Table, s client.Split, visit func(table.Row) error, options []client.ReadOption) error {
	for row, err := range t.Scan(ctx, s.Range(), options...) {
		if err != nil {
			return err
		} else if err := ctx.Err(); err != nil {
			return err // rows that have arrived would otherwise still be visited
		} else if err := visit(row); err != nil {
			return fmt.Errorf("visiting row %.80q: %w", row.Key, err)
		}
	}
	return nil
}
