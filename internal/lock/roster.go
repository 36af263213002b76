package lock

import (
	"context"
	"slices"
	"sync"
)

// A roster is where a client believes the replicas and their leader to be.
type roster struct {
	mu        sync.Mutex
	addresses []string
	leader    int // an index of addresses

	// tenure ends when the guess moves on. It is nil until somebody asks for it.
	tenure    context.Context
	endTenure context.CancelFunc
}

// guess returns the address to try, and how many are known.
func (r *roster) guess() (addr string, known int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.addresses) == 0 {
		return "", 0
	}
	return r.addresses[r.leader], len(r.addresses)
}

// whileGuessing returns a context that also ends once addr is no longer the guess.
func (r *roster) whileGuessing(ctx context.Context, addr string) (context.Context, context.CancelFunc) {
	r.mu.Lock()
	defer r.mu.Unlock()
	ctx, cancel := context.WithCancel(ctx)
	if r.addresses[r.leader] != addr {
		cancel()
	}
	if r.tenure == nil {
		r.tenure, r.endTenure = context.WithCancel(context.Background())
	}
	stop := context.AfterFunc(r.tenure, cancel)
	return ctx, func() { stop(); cancel() }
}

// leave ends the tenure of addr, unless it is still the guess.
func (r *roster) leave(addr string) {
	if r.tenure != nil && r.addresses[r.leader] != addr {
		r.endTenure()
		r.tenure = nil
	}
}

// failed moves on from addr, to hint if that is known, unless another caller has.
func (r *roster) failed(addr, hint string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.addresses[r.leader] != addr {
		return
	}
	if next := slices.Index(r.addresses, hint); next >= 0 && hint != addr {
		r.leader = next
	} else {
		r.leader = (r.leader + 1) % len(r.addresses)
	}
	r.leave(addr)
}

// add takes a follower's word for new replicas. It may be far behind, so it is
// not believed about the rest.
func (r *roster) add(addresses []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, addr := range addresses {
		if !slices.Contains(r.addresses, addr) {
			r.addresses = append(r.addresses, addr)
		}
	}
}

// set takes the word of a leader that has just committed an entry.
func (r *roster) set(addresses []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(addresses) > 0 && !slices.Equal(addresses, r.addresses) {
		addr := r.addresses[r.leader]
		r.addresses, r.leader = slices.Clone(addresses), max(slices.Index(addresses, addr), 0)
		r.leave(addr)
	}
}
