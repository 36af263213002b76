package workload

import (
	"context"
	"fmt"
	"slices"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/table"
)

// nestedKeys returns sorted row keys that are binary, and prefixes of one another.
func nestedKeys(n int) (keys []string) {
	for i := range n {
		keys = append(keys, fmt.Sprintf("r%05d", i/3)+[]string{"", "\x01", "\x01\xff"}[i%3])
	}
	return keys
}

func evenSplits(keys []string, tablets int) (splits []string) {
	for i := 1; i < tablets; i++ {
		splits = append(splits, keys[i*len(keys)/tablets])
	}
	return splits
}

func inAny(ranges []table.Range, key string) bool {
	return slices.ContainsFunc(ranges, func(r table.Range) bool { return r.Contains(key) })
}

// scan collects the rows of some ranges, and checks that they come once each and in order.
func scan(ctx context.Context, t *client.Table, ranges []table.Range, reverse bool, options ...client.ReadOption) (rows []table.Row, _ error) {
	if reverse {
		options = append(options, client.Reverse())
	}
	for row, err := range t.ScanSet(ctx, ranges, options...) {
		if err != nil {
			return nil, err
		}
		if n := len(rows); !inAny(ranges, row.Key) || n > 0 && (rows[n-1].Key == row.Key || rows[n-1].Key > row.Key != reverse) {
			return nil, Failf(Linearizable, "a scan of %q (reverse: %v) gave row %q out of place", ranges, reverse, row.Key)
		}
		rows = append(rows, row)
	}
	return rows, nil
}
