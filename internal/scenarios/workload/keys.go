package workload

import (
	"context"
	"fmt"
	"math/rand/v2"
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

// drawStretch returns a range of a few keys, from about keys[at] on. Its bounds are
// often no row, so that a seek has to end between two.
func drawStretch(rng *rand.Rand, keys []string, at int) table.Range {
	near := func(key string) string {
		return pick(rng, []string{key, key, key + "\x00", key + "\x02", key + "\xff\xff", key[:len(key)-1]})
	}
	a, b := near(keys[at]), near(keys[min(at+rng.IntN(8), len(keys)-1)])
	if a == b {
		b += "\x00"
	}
	return table.Range{Start: min(a, b), End: max(a, b)}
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
