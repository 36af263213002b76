package workload

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/kilnsim/kiln/internal/scenarios/history"
	"github.com/kilnsim/kiln/table"
)

const (
	ledgerFamily = "data"
	keySpace     = 1 << 16 // keys begin with four hex digits
)

// A ledger writes each row once and changes it at most once more, so no later
// write can hide a loss. It is checked version by version, and without the search
// of package history, as a second opinion.
type ledger struct {
	*Workload

	mu    sync.Mutex
	lines []*line
}

// A line is one row of a ledger, and the last thing that was done to it.
type line struct {
	key    string
	client string
	edit
	before  versions
	outcome history.Outcome
	at      time.Duration
}

// versions are the timestamps of a row's cells, newest first.
type versions []table.Timestamp

// An edit deletes the row or not, and then writes one version or none.
type edit struct {
	name    string
	deletes bool
	writes  table.Timestamp
	after   versions
}

var (
	firstWrite = edit{"write", false, 10, versions{10}}
	laterEdits = []edit{
		{"deletion", true, 0, nil},
		{"newer version", false, 15, versions{15, 10}},
		{"older version", false, 5, versions{10, 5}},
		{"replacement by an older version", true, 1, versions{1}},
	}
)

func newLedger(w *Workload) *ledger { return &ledger{Workload: w} }

func (*ledger) families() []table.Family { return []table.Family{{Name: ledgerFamily}} }

func (l *ledger) splits() (splits []string) {
	for i := 1; i < l.Tablets; i++ {
		splits = append(splits, fmt.Sprintf("%04x", i*keySpace/l.Tablets))
	}
	return splits
}

func (l *ledger) value(key string, at table.Timestamp) []byte {
	unit := fmt.Append(nil, at, key)
	return bytes.Repeat(unit, l.ValueSize/len(unit)+1)[:l.ValueSize]
}

// choose returns a new line, or now and then an old one with a second edit.
func (l *ledger) choose(c *worker) *line {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.lines) > 0 && c.rng.IntN(4) == 0 {
		if old := l.lines[c.rng.IntN(len(l.lines))]; old.before == nil && old.outcome == history.Done {
			*old = line{key: old.key, client: c.name, edit: laterEdits[c.rng.IntN(len(laterEdits))], before: old.after, at: l.now()}
			return old
		}
	}
	it := &line{key: fmt.Sprintf("%04x-%d", c.rng.IntN(keySpace), len(l.lines)), client: c.name, edit: firstWrite, at: l.now()}
	l.lines = append(l.lines, it)
	return it
}

func (l *ledger) step(ctx context.Context, c *worker) error {
	it := l.choose(c)
	var mutations []table.Mutation
	if it.deletes {
		mutations = append(mutations, table.DeleteRow())
	}
	if it.writes != 0 {
		mutations = append(mutations, table.SetAt(ledgerFamily, "", it.writes, l.value(it.key, it.writes)))
	}
	err := c.table.Apply(ctx, it.key, mutations...)
	l.mu.Lock()
	defer l.mu.Unlock()
	it.outcome, it.at = l.wrote(err), l.now()
	return err
}

func (l *ledger) rowKeys() (keys []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, it := range l.lines {
		keys = append(keys, it.key)
	}
	return keys
}

func (l *ledger) check(final []table.Row, _ history.Moment) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	found := make(map[string]versions, len(l.lines))
	for _, it := range l.lines {
		found[it.key] = nil
	}
	for _, row := range final {
		_, known := found[row.Key]
		for _, c := range row.Cells {
			if !known || c.Family != ledgerFamily || c.Qualifier != "" || !bytes.Equal(c.Value, l.value(row.Key, c.Timestamp)) {
				return Failf(Durable, "row %q of table %s holds what nobody wrote", row.Key, l.Table)
			}
			found[row.Key] = append(found[row.Key], c.Timestamp)
		}
	}
	wrong := slices.DeleteFunc(slices.Clone(l.lines), func(it *line) bool {
		return it.outcome != history.Refused && slices.Equal(found[it.key], it.after) ||
			it.outcome != history.Done && slices.Equal(found[it.key], it.before) || l.unread[it.key]
	})
	wrong = slices.DeleteFunc(wrong, func(it *line) bool {
		return l.unlessInWindow(it.key, Failf(Durable, "table %s has lost row %q", l.Table, it.key)) == nil
	})
	if len(wrong) == 0 {
		return nil
	}
	it := slices.MinFunc(wrong, func(a, b *line) int { return cmp.Compare(a.at, b.at) })
	what := fmt.Sprintf("its %s was acknowledged to %s at %.3fs and should leave %v", it.name, it.client, it.at.Seconds(), it.after)
	switch it.outcome {
	case history.Refused:
		what = fmt.Sprintf("its %s was refused to %s at %.3fs and should leave %v", it.name, it.client, it.at.Seconds(), it.before)
	case history.Unknown:
		what = fmt.Sprintf("its %s, in doubt since %.3fs, should leave %v or %v", it.name, it.at.Seconds(), it.before, it.after)
	case history.Done:
	}
	return Failf(Durable, "table %s has lost or changed data in %d of %d rows; row %q has the versions %v, but %s",
		l.Table, len(wrong), len(l.lines), it.key, found[it.key], what)
}
