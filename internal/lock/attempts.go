package lock

import (
	"cmp"
	"sync"
	"time"
)

const (
	// attemptTimeout is how long one replica gets before the next is tried, unless the service is slow.
	attemptTimeout = 600 * time.Millisecond

	// firstAttemptTimeout is how long one gets from a new client, which has to connect, and knows
	// nothing of the service's speed. A replica that is down fails sooner, at the connection.
	firstAttemptTimeout = 4 * attemptTimeout

	maxAttemptTimeout = 32 * attemptTimeout
)

// An attemptTimer says how long to wait for one replica. It learns how slow the service is from
// the attempts that succeed, and waits longer when they keep timing out. The zero value is ready.
type attemptTimer struct {
	mu       sync.Mutex
	current  time.Duration
	timeouts int // in a row, at the current length
}

func (t *attemptTimer) timeout() time.Duration {
	t.mu.Lock()
	defer t.mu.Unlock()
	return cmp.Or(t.current, firstAttemptTimeout)
}

// succeeded leaves room for an attempt that takes three to six times as long as this one did.
func (t *attemptTimer) succeeded(took time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.current, t.timeouts = max(min(max(t.current, 3*took), 6*took, maxAttemptTimeout), attemptTimeout), 0
}

// timedOut doubles the timeout every third time. A leader that dies causes two timeouts, before
// the other replicas stop naming it.
func (t *attemptTimer) timedOut(after time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if after < t.current {
		return // it has grown since that attempt began
	}
	if t.timeouts++; t.timeouts >= 3 {
		t.current, t.timeouts = min(2*after, maxAttemptTimeout), 0
	}
}
