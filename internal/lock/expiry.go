package lock

import (
	"context"
	"sync"
	"time"

	"github.com/kilnsim/kiln/internal/lock/internal/lockpb"
	"github.com/kilnsim/kiln/internal/probe"
)

const (
	expiryInterval = 100 * time.Millisecond

	// longPause is how late a tick must be for the leader to conclude that it was paused.
	longPause = 500 * time.Millisecond

	// reconnectTime is the least that clients get to find a new leader, however
	// short their leases: enough for a backoff and attempts at two silent replicas.
	reconnectTime = 2 * time.Second
)

// A reprieve spares a session that could not renew because the leader was paused.
type reprieve struct{ given, until time.Time }

// reprieves are by session.
type reprieves map[uint64]reprieve

// after gives each session a fresh lease, unless it has not renewed since its last one. Then
// it only gets the pause back, or a leader that paused once in each lease would expire nobody.
func (old reprieves) after(pause time.Duration, leases []lease) reprieves {
	next, now := reprieves{}, time.Now()
	for _, l := range leases {
		if r, ok := old[l.session]; ok && l.renewed.Before(r.given) {
			next[l.session] = reprieve{r.given, r.until.Add(pause)}
		} else {
			next[l.session] = reprieve{now, now.Add(max(l.ttl, reconnectTime))}
		}
	}
	return next
}

// expireSessions gives every session a fresh lease whenever this replica becomes
// the leader, and a reprieve when it wakes from a pause, since nobody could renew meanwhile.
func (r *replica) expireSessions(ctx context.Context) {
	var ticks <-chan time.Time
	var elected time.Time
	var spared reprieves
	for {
		slept := time.Now()
		select {
		case <-ctx.Done():
			return
		case leading := <-r.raft.LeaderCh():
			ticks, elected, spared = nil, time.Now(), nil
			if leading {
				probe.Hit(probe.LockLeader)
				ticks = time.Tick(expiryInterval)
			}
		case <-ticks:
			if pause := time.Since(slept); pause > longPause {
				spared = spared.after(pause, r.machine.leases())
			}
			if time.Since(elected) >= reconnectTime {
				r.expireOverdue(ctx, elected, spared)
			}
		}
	}
}

// expireOverdue expires the sessions that have gone a whole lease without renewal. It proposes
// them all at once, so that many can share a write of the log. What fails is left to the next
// tick, or the next leader.
func (r *replica) expireOverdue(ctx context.Context, elected time.Time, spared reprieves) {
	var proposals sync.WaitGroup
	for _, l := range r.machine.leases() {
		if min(time.Since(l.renewed), time.Since(elected)) <= l.ttl || time.Now().Before(spared[l.session].until) {
			continue
		}
		proposals.Go(func() {
			c := &lockpb.Command{Op: lockpb.Command_OP_EXPIRE, Session: l.session, Index: l.index}
			if result, err := r.propose(ctx, c); err == nil && result.Error == "" {
				r.log.Info("session expired", "session", c.Session)
			}
		})
	}
	proposals.Wait()
}
