package daemon_test

import (
	"bytes"
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/kilnsim/kiln/internal/testkit"
)

// A ledger writes rows of table "t", each once, and remembers which were acknowledged.
type ledger struct {
	mu       sync.Mutex
	rows     map[string]bool
	acked    int
	failures []error
}

func valueOf(row string) []byte { return []byte(strings.Repeat(row, 10)) }

func (l *ledger) counts() (acked int, failures []error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.acked, l.failures
}

// write runs writers until stop is called, which waits for their last answers.
func (l *ledger) write(ctx context.Context, a api, writers int) (stop func()) {
	var running sync.WaitGroup
	wanted, cancel := context.WithCancel(ctx)
	for writer := range writers {
		running.Go(func() {
			for wanted.Err() == nil {
				l.mu.Lock()
				row := fmt.Sprintf("%02d-%07d", writer, len(l.rows))
				l.rows[row] = false
				l.mu.Unlock()
				ctx, cancel := context.WithTimeout(ctx, patience/2)
				err := a.put(ctx, "t", row, valueOf(row))
				cancel()
				l.mu.Lock()
				if l.rows[row] = err == nil; err == nil {
					l.acked++
				} else {
					l.failures = append(l.failures, err)
				}
				l.mu.Unlock()
				if err != nil {
					time.Sleep(10 * time.Millisecond)
				}
			}
		})
	}
	return func() { cancel(); running.Wait() }
}

// awaitWrites returns once n more have been acknowledged.
func (l *ledger) awaitWrites(t *testing.T, n int) {
	t.Helper()
	before, _ := l.counts()
	eventually(t, "writes to be acknowledged", func() bool { now, _ := l.counts(); return now >= before+n })
}

// compare reports the first row that is lost, torn or invented. One that has been seen must stay.
func (l *ledger) compare(found map[string][]byte) error {
	for row, values := range found {
		if _, sent := l.rows[row]; !sent || !bytes.Equal(values, bytes.Repeat(valueOf(row), 2)) {
			return fmt.Errorf("row %s holds %q, which was never written", row, values)
		}
		l.rows[row] = true
	}
	for row, due := range l.rows {
		if due && found[row] == nil {
			return fmt.Errorf("row %s is lost", row)
		}
	}
	return nil
}

func (l *ledger) audit(t *testing.T, a api) {
	t.Helper()
	found, err := a.scan(patiently(t), "t")
	testkit.Must(t, err)
	testkit.Must(t, l.compare(found))
}

func TestLedgerRejectsWrongTables(t *testing.T) {
	whole := func(row string) []byte { return bytes.Repeat(valueOf(row), 2) }
	for want, found := range map[string]map[string][]byte{
		"acked is lost":  {"doubtful": whole("doubtful")},
		"doubtful holds": {"acked": whole("acked"), "doubtful": valueOf("doubtful")},
		"stray holds":    {"acked": whole("acked"), "stray": whole("stray")},
	} {
		l := ledger{rows: map[string]bool{"acked": true, "doubtful": false}}
		if err := l.compare(found); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
