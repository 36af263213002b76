package watermark

import (
	"context"
	"sync"
	"time"

	"github.com/kilnsim/kiln/internal/backoff"
)

const (
	// Delay is how long a Recorder lets a log grow before it records the new mark.
	Delay = 500 * time.Millisecond

	// Window is the most that [Recorder.CatchUp] lets the watermark lag behind the log.
	Window = time.Second
)

// A Recorder keeps a watermark close behind a log that is being written, without making
// the writer wait. It does nothing while the log is idle. It is safe for concurrent use.
type Recorder struct {
	record func(Mark) error
	wake   chan struct{}

	recording sync.Mutex // held during each call of record

	mu       sync.Mutex
	reached  Mark
	waiting  time.Time // when the log passed the last mark given to record; zero if it has not
	unproven time.Time // when it passed the last mark that record has finished with; likewise
}

// NewRecorder returns a Recorder that makes marks durable by calling record, one call at a time.
func NewRecorder(record func(Mark) error) *Recorder {
	return &Recorder{record: record, wake: make(chan struct{}, 1)}
}

// Advance says that the log is durable up to m, which is higher than any mark before. It does not block.
func (r *Recorder) Advance(m Mark) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.reached = m
	if !r.waiting.IsZero() {
		return
	}
	r.waiting = time.Now()
	if r.unproven.IsZero() {
		r.unproven = r.waiting
	}
	select {
	case r.wake <- struct{}{}:
	default:
	}
}

// Run records each advance within [Delay], plus the time that recording takes. It returns
// nil when ctx ends, or the first error.
func (r *Recorder) Run(ctx context.Context) error {
	for took := time.Duration(0); ; {
		select {
		case <-r.wake:
		case <-ctx.Done():
			return nil
		}
		// On a slow disk it starts earlier, so as to finish within the window.
		if !backoff.Sleep(ctx, min(Delay, Window-2*took)-r.lag()) {
			return nil
		}
		began := time.Now()
		if err := r.Flush(); err != nil {
			return err
		}
		took = time.Since(began)
	}
}

// Flush returns nil once the last mark given to Advance has been recorded.
func (r *Recorder) Flush() error { return r.flushIfBehind(0) }

// CatchUp returns nil once every advance older than [Window] has been recorded. That is at
// once, unless recording is slow. A writer that calls it before each acknowledgment bounds
// what can be lost unnoticed, however long the recording is held up.
func (r *Recorder) CatchUp() error {
	if r.lag() <= Window {
		return nil
	}
	return r.flushIfBehind(Window)
}

// lag is the age of the oldest advance that has not been recorded, or 0.
func (r *Recorder) lag() time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.unproven.IsZero() {
		return 0
	}
	return time.Since(r.unproven)
}

func (r *Recorder) flushIfBehind(least time.Duration) error {
	r.recording.Lock()
	defer r.recording.Unlock()
	r.mu.Lock()
	m, behind := r.reached, !r.unproven.IsZero() && time.Since(r.unproven) >= least
	if behind {
		r.waiting = time.Time{}
	}
	r.mu.Unlock()
	if !behind {
		return nil
	}
	if err := r.record(m); err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.unproven = r.waiting
	return nil
}
