package engine

import "sync"

// rowLocks gives each row to one writer at a time.
type rowLocks struct {
	mu   sync.Mutex
	rows map[string]*rowLock
}

type rowLock struct {
	held  chan struct{} // serves waiters in order, and lets them give up
	users int
}

// join returns the row's lock, which is held while it is full. The caller must leave afterwards.
func (r *rowLocks) join(row string) (lock chan struct{}, leave func()) {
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

	return l.held, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		if l.users--; l.users == 0 {
			delete(r.rows, row)
		}
	}
}
