package workload

import (
	"errors"
	"maps"
	"slices"
	"sync"
	"time"
)

// Damage to what a log took in its last second cannot be told from a write that a crash tore,
// so it loses acknowledged writes without a report. This file lets just those rows be wrong.

// unreported is the rows that were found wrong, and had a write destroyed within that window.
type unreported struct {
	mu       sync.Mutex
	failures map[string]error // the first of each row
}

func (w *Workload) rowsInWindow() map[string]bool {
	if w.InWindow == nil {
		return nil
	}
	return w.InWindow()
}

// unlessInWindow returns nil in the place of a row's failure, if the window may explain it.
func (w *Workload) unlessInWindow(row string, failure error) error {
	if !w.rowsInWindow()[row] {
		return failure
	}
	u := &w.unreported
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.failures == nil {
		u.failures = map[string]error{}
	}
	if u.failures[row] == nil {
		u.failures[row] = failure
	}
	return nil
}

// recheckWindow returns a failure that was set aside during the run, and that the window,
// now that all is known of it, does not explain after all.
func (w *Workload) recheckWindow() error {
	u, rows := &w.unreported, w.rowsInWindow()
	u.mu.Lock()
	defer u.mu.Unlock()
	for _, row := range slices.Sorted(maps.Keys(u.failures)) {
		if !rows[row] {
			return u.failures[row]
		}
	}
	return nil
}

// LostInWindow counts the rows that were wrong on account of the window. Call it after Check.
func (w *Workload) LostInWindow() int {
	w.unreported.mu.Lock()
	defer w.unreported.mu.Unlock()
	return len(w.unreported.failures)
}

// FailureBefore returns the first failure that a client met, if it met it before the given time.
func (w *Workload) FailureBefore(t time.Duration) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if f, ok := errors.AsType[*Failure](w.failure); ok && f.Before(t) {
		return f
	}
	return nil
}
