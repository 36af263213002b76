package engine

import (
	"sync"

	"github.com/kilnsim/kiln/internal/cache"
)

// rowLocks gives each row to one writer at a time.
type rowLocks struct {
	spares *cache.Spares[rowLock]

	mu   sync.Mutex
	rows map[string]*rowLock
}

type rowLock struct {
	row   string
	held  chan struct{} // full while it is held; it serves waiters in order, and lets them give up
	users int
}

// join returns the row's lock. The caller must leave afterwards.
func (r *rowLocks) join(row []byte) *rowLock {
	r.mu.Lock()
	defer r.mu.Unlock()
	l := r.rows[string(row)]
	if l == nil {
		if r.rows == nil {
			r.rows = map[string]*rowLock{}
		}
		if l = r.spares.Take(); l.held == nil {
			l.held = make(chan struct{}, 1)
		}
		l.row = string(row)
		r.rows[l.row] = l
	}
	l.users++
	return l
}

func (r *rowLocks) leave(l *rowLock) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if l.users--; l.users == 0 {
		delete(r.rows, l.row)
		r.spares.Put(l)
	}
}

// unlock also leaves.
func (r *rowLocks) unlock(l *rowLock) {
	<-l.held
	r.leave(l)
}
