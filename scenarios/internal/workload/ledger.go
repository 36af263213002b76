package workload

import (
	"bytes"
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/kilnsim/kiln/scenarios/internal/history"
	"github.com/kilnsim/kiln/table"
)

const (
	ledgerFamily = "data"
	keySpace     = 1 << 16 // keys begin with four hex digits
)

// A ledger never overwrites, so no later write can hide a loss. It is checked
// without the search of package history, as a second opinion.
type ledger struct {
	*Workload

	mu    sync.Mutex
	lines []*line
}

// A line is one row of a ledger.
type line struct {
	key              string
	client           string
	write, deletion  history.Outcome
	written, deleted time.Duration
	deleting         bool
}

func newLedger(w *Workload) *ledger { return &ledger{Workload: w} }

func (*ledger) families() []table.Family { return []table.Family{{Name: ledgerFamily}} }

func (l *ledger) splits() (splits []string) {
	for i := 1; i < l.Tablets; i++ {
		splits = append(splits, fmt.Sprintf("%04x", i*keySpace/l.Tablets))
	}
	return splits
}

func (l *ledger) value(key string) []byte {
	return bytes.Repeat([]byte(key), l.ValueSize/len(key)+1)[:l.ValueSize]
}

func (l *ledger) step(ctx context.Context, c *worker) (err error) {
	l.mu.Lock()
	it := &line{key: fmt.Sprintf("%04x-%d", c.rng.IntN(keySpace), len(l.lines)), client: c.name, deletion: history.Refused}
	if len(l.lines) > 0 && c.rng.IntN(8) == 0 {
		if old := l.lines[c.rng.IntN(len(l.lines))]; old.write == history.Done && !old.deleting {
			it, old.deleting, old.deletion = old, true, history.Unknown
		}
	}
	deleting := it.deleting
	mutation := table.DeleteRow()
	if !deleting {
		l.lines = append(l.lines, it)
		mutation = table.Set(ledgerFamily, "", l.value(it.key))
	}
	l.mu.Unlock()

	err = c.table.Apply(ctx, it.key, mutation)

	l.mu.Lock()
	defer l.mu.Unlock()
	if deleting {
		it.deletion, it.deleted = outcome(err), l.now()
	} else {
		it.write, it.written = outcome(err), l.now()
	}
	return err
}

func (l *ledger) check(final []table.Row, _ history.Moment) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	found := make(map[string]bool, len(final))
	for _, row := range final {
		found[row.Key] = true
	}
	var lost []*line
	var wrong error
	for _, it := range l.lines {
		switch {
		case !found[it.key] && it.write == history.Done && it.deletion == history.Refused:
			lost = append(lost, it)
		case wrong != nil:
		case found[it.key] && it.write == history.Refused:
			wrong = Failf(Durable, "table %s has row %q, though %s was told at %.3fs that writing it had no effect",
				l.Table, it.key, it.client, it.written.Seconds())
		case found[it.key] && it.deletion == history.Done:
			wrong = Failf(Durable, "row %q of table %s is back, though its deletion was acknowledged at %.3fs",
				it.key, l.Table, it.deleted.Seconds())
		}
		delete(found, it.key)
	}
	if len(lost) > 0 {
		return Failf(Durable, "table %s lost %d of its acknowledged writes; the first is row %q, acknowledged to %s at %.3fs",
			l.Table, len(lost), lost[0].key, lost[0].client, lost[0].written.Seconds())
	}
	for _, row := range final {
		if value, ok := row.Latest(ledgerFamily, ""); found[row.Key] || !ok || len(row.Cells) != 1 || !bytes.Equal(value, l.value(row.Key)) {
			return Failf(Durable, "row %q of table %s holds what nobody wrote", row.Key, l.Table)
		}
	}
	return wrong
}
