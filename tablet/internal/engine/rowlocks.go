package engine

import (
	"context"
	"sync"
)

// rowLocks gives each row to one writer at a time.
type rowLocks struct {
	mu   sync.Mutex
	rows map[string]*rowLock
}

type rowLock struct {
	held  chan struct{} // serves waiters in order, and lets them give up
	users int
}

func (r *rowLocks) lock(ctx context.Context, row string) (unlock func(), err error) {
	r.mu.Lock()
	l := r.rows[row]
	if l == nil {
		if r.rows == nil {
			r.rows = map[string]*rowLock{}
		}
		l = &rowLock{held: make(chan struct{}, 1)}
		r.rows[row] = l
	}
	l.users++
	r.mu.Unlock()

	leave := func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		if l.users--; l.users == 0 {
			delete(r.rows, row)
		}
	}
	select {
	case l.held <- struct{}{}:
		return func() { <-l.held; leave() }, nil
	case <-ctx.Done():
		leave()
		return nil, ctx.Err()
	}
}
