package client

import (
	"context"
	"fmt"

	"github.com/kilnsim/kiln/table"
)

// A Split is one worker's share of a table's rows. It names no tablet and no server,
// so it stays valid whatever becomes of them. Its keys are bytes so that encodings
// such as JSON, which would alter a string that is not UTF-8, carry it unchanged.
type Split struct{ Start, End []byte }

// Range returns the split's rows.
func (s Split) Range() table.Range { return table.Range{Start: string(s.Start), End: string(s.End)} }

// Splits cuts a range where the table's tablets now begin. The splits ascend, and each
// row of the range is in exactly one.
func (t *Table) Splits(ctx context.Context, rows table.Range) ([]Split, error) {
	// No server is asked about these tablets, so nothing would correct a stale cache.
	uncached := &Table{client: t.client, name: t.name}
	uncached.knownID.Store(t.knownID.Load())
	var splits []Split
	rest, err := newRowSet([]table.Range{rows}, false)
	if err == nil && len(rest.ranges) > 0 {
		err = uncached.eachTablet(ctx, rows, func(at location) error {
			// After a merge, a tablet may reach back into the split before.
			part, _ := rows.Overlap(at.rows)
			splits, rows.Start = append(splits, Split{[]byte(part.Start), []byte(part.End)}), part.End
			return nil
		})
	}
	if err != nil {
		return nil, fmt.Errorf("listing the splits of table %s: %w", t.name, err)
	}
	return splits, nil
}
