package lock

import (
	"context"
	"sync"
	"time"

	"github.com/kilnsim/kiln/internal/probe"
)

const (
	expiryInterval = 100 * time.Millisecond

	// reconnectTime is the least that clients get to find a new leader, however
	// short their leases: enough for a backoff and attempts at two silent replicas.
	reconnectTime = 2 * time.Second
)

// expireSessions gives every session a fresh lease whenever this replica becomes
// the leader, or wakes from a pause, since nobody could renew meanwhile.
func (r *replica) expireSessions(ctx context.Context) {
	var ticks <-chan time.Time
	var since time.Time
	for {
		slept := time.Now()
		select {
		case <-ctx.Done():
			return
		case leading := <-r.raft.LeaderCh():
			ticks, since = nil, time.Now()
			if leading {
				probe.Hit(probe.LockLeader)
				ticks = time.Tick(expiryInterval)
			}
		case <-ticks:
			if time.Since(slept) > electionTimeout {
				since = time.Now()
			}
			if time.Since(since) >= reconnectTime {
				r.expireOverdue(ctx, since)
			}
		}
	}
}

// expireOverdue proposes them all at once, so that many can share a write of the log. What
// fails is left to the next tick, or the next leader.
func (r *replica) expireOverdue(ctx context.Context, since time.Time) {
	var proposals sync.WaitGroup
	for _, c := range r.machine.overdue(since) {
		proposals.Go(func() {
			if result, err := r.propose(ctx, c); err == nil && result.Error == "" {
				r.log.Info("session expired", "session", c.Session)
			}
		})
	}
	proposals.Wait()
}
