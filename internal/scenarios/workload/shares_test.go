package workload

import (
	"context"
	"errors"
	"slices"
	"testing"

	"github.com/kilnsim/kiln/client"
)

func TestSharesHaveEveryTabletOnce(t *testing.T) {
	for _, tablets := range []int{1, shareSize, shareSize + 1, 1000} {
		w := New(Spec{Kind: Ledger, Tablets: tablets}, nil, nil)
		var starts []string
		end := ""
		for i, s := range w.shares() {
			if s.rows.Start != end || i > 0 && end == "" || s.starts[0] != end {
				t.Errorf("%d tablets: share %d has %q, after %q", tablets, i, s.rows, end)
			}
			starts, end = append(starts, s.starts...), s.rows.End
		}
		if end != "" || !slices.Equal(starts[1:], w.splits()) {
			t.Errorf("%d tablets: the shares have %d, and end at %q", tablets, len(starts), end)
		}
	}
}

func TestNoShareHidesAGraverError(t *testing.T) {
	errs := []error{nil, client.ErrCorrupt, context.DeadlineExceeded, Failf(Linearizable, "out of place")}
	for n := range errs {
		if got := atOnce(make([]share, n+1), func(i int, _ share) error { return errs[i] }); !errors.Is(got, errs[n]) {
			t.Errorf("got %v, want %v", got, errs[n])
		}
	}
}
