package lock

import (
	"context"
	"errors"
	"time"

	"github.com/hashicorp/raft"
)

// The default and the bounds of [Config.Timeout].
const (
	DefaultTimeout = 500 * time.Millisecond
	MinTimeout     = 100 * time.Millisecond
	MaxTimeout     = time.Minute
)

const (
	// syncsPerElection is how many syncs follow one another in an election: the
	// candidate's term, and then a voter's term, vote and watermark.
	syncsPerElection = 4

	// maxSlowdown is the most by which a replica multiplies its configured timeout.
	maxSlowdown = 8

	// failedElections is how many a replica loses in a row before it doubles its timeout.
	failedElections = 3

	// calmPeriod is how long a timeout must have been needlessly long before it is shortened.
	calmPeriod = time.Minute

	paceInterval = 250 * time.Millisecond
)

// errNewPace stops Raft so that it can be started with another timeout. It cannot change
// its leader's lease, or the deadline of its requests, while it runs.
var errNewPace = errors.New("raft's timeout has changed")

// A pace chooses Raft's timeout for one replica. A short one makes failover quick, but no leader
// is elected unless an election fits in it. So it follows the replica's own disk, and grows when
// elections fail, since the voters' disks or the network may be slow too.
type pace struct {
	least   time.Duration // the configured timeout
	timeout time.Duration // the one in force; zero until the disk has been timed

	lastStood uint64    // the latest term in which the replica was a candidate
	failures  int       // its elections since it last knew of a leader
	calmSince time.Time // since when a shorter timeout would have done; zero if it would not
}

// A paceSample is what a replica knows at one moment.
type paceSample struct {
	now       time.Time
	syncTime  time.Duration
	stood     uint64 // the latest term in which it asked for votes
	hasLeader bool
	leading   bool
}

// forDisk returns the timeout that leaves room for an election's syncs.
func (p *pace) forDisk(syncTime time.Duration) time.Duration {
	needed := p.least + syncsPerElection*syncTime
	if !muchLonger(needed, p.least) {
		return p.least
	}
	return min(needed, maxSlowdown*p.least)
}

// muchLonger keeps small changes from restarting Raft, whose timers run up to twice the timeout.
func muchLonger(a, b time.Duration) bool { return a > b+b/2 }

// adjust reports whether it has changed the timeout. A leader keeps its own, which evidently works.
func (p *pace) adjust(s paceSample) bool {
	if s.stood > p.lastStood {
		p.lastStood = s.stood
		p.failures++
	}
	if s.hasLeader {
		p.failures = 0
	}
	wanted := p.forDisk(s.syncTime)
	switch {
	case !s.hasLeader || !muchLonger(p.timeout, wanted):
		p.calmSince = time.Time{}
	case p.calmSince.IsZero():
		p.calmSince = s.now
	}

	old := p.timeout
	switch {
	case s.leading:
	case muchLonger(wanted, old), !p.calmSince.IsZero() && s.now.Sub(p.calmSince) >= calmPeriod:
		p.timeout = wanted
	case p.failures > failedElections: // the latest has only just begun
		p.timeout = min(2*old, maxSlowdown*p.least)
	}
	if p.timeout == old {
		return false
	}
	p.failures, p.calmSince = 0, time.Time{}
	return true
}

// keepPace returns errNewPace when the timeout has changed, or nil when ctx ends.
func (r *replica) keepPace(ctx context.Context) error {
	for ticks := time.Tick(paceInterval); ; {
		select {
		case <-ctx.Done():
			return nil
		case <-ticks:
		}
		_, leader := r.raft.LeaderWithID()
		if r.pace.adjust(paceSample{
			now: time.Now(), syncTime: r.store.SyncTime(), stood: r.stood.Load(), hasLeader: leader != "", leading: r.raft.State() == raft.Leader,
		}) {
			return errNewPace
		}
	}
}
