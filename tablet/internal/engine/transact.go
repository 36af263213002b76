package engine

import (
	"bytes"
	"context"
	"maps"
	"slices"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/storage/entry"
)

// Transact locks some rows, shows decide the newest value of one column in each, and
// applies the mutations that it returns for them: all or none. A row that lacks the
// column is not among the values.
//
// It is for the system tables, and so knows nothing of access or of the memory budget.
// Its errors are those of [Tablet.Write].
func (t *Tablet) Transact(ctx context.Context, rows []string, family, qualifier string,
	decide func(values map[string][]byte) (map[string][]*pb.Mutation, error),
) (changed bool, _ error) {
	rows = slices.Compact(slices.Sorted(slices.Values(rows))) // one order, so that two cannot deadlock
	for _, row := range rows {
		lock, err := t.admit(ctx, []byte(row))
		if err != nil {
			return false, err
		}
		defer t.locks.unlock(lock)
	}
	t.writing.RLock()
	defer t.writing.RUnlock()
	if t.sealed {
		return false, errSealed
	}
	values := map[string][]byte{}
	for _, row := range rows {
		err := t.eachVersion([]byte(row), family, []byte(qualifier), retained, func(r *entry.Reader, _ *entry.Key) bool {
			values[row] = bytes.Clone(r.Value())
			return false
		})
		if err != nil {
			return false, err
		}
	}
	changes, err := decide(values)
	if err != nil || len(changes) == 0 {
		return false, err
	}
	k := t.newTicket()
	for _, row := range slices.Sorted(maps.Keys(changes)) {
		t.stamp(changes[row])
		k.add([]byte(row), spellOut(changes[row], t.layout))
	}
	err = t.log(k)
	return err == nil, err
}
