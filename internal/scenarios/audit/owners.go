// Package audit watches the cluster itself during a run, where package workload
// watches what clients are told.
package audit

import (
	"sync"
	"time"

	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/scenarios/workload"
	"github.com/kilnsim/kiln/table"
)

// Owners checks that no two servers serve one row: once a server has opened some rows,
// no earlier claim to any of them answers a request that arrives afterwards.
type Owners struct {
	now func() time.Duration

	mu        sync.Mutex
	standing  map[uint64]*standing // by table
	overtaken map[*probe.Claim]*probe.Claim
	failure   error
}

// NewOwners returns a referee that reads the world's time from now.
func NewOwners(now func() time.Duration) *Owners {
	return &Owners{now: now, standing: map[uint64]*standing{}, overtaken: map[*probe.Claim]*probe.Claim{}}
}

func rowsOf(c *probe.Claim) table.Range { return table.Range{Start: c.Start, End: c.End} }

// Claimed takes the greater epoch for the later claim. A server that was slow to open a
// tablet may announce it after its heir has.
func (o *Owners) Claimed(c *probe.Claim) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.standing[c.Table] == nil {
		o.standing[c.Table] = newStanding()
	}
	o.standing[c.Table].add(c, func(other *probe.Claim) (keep bool) {
		shared, _ := rowsOf(c).Overlap(rowsOf(other))
		switch {
		case other.Epoch > c.Epoch:
			o.overtaken[c] = other
		case other.Epoch == c.Epoch && other.Server != c.Server:
			o.fail(c, "servers %d and %d both opened the rows %.80q at epoch %d", other.Server, c.Server, shared, c.Epoch)
		case o.overtaken[other] == nil:
			o.overtaken[other] = c
		}
		return other.Epoch > c.Epoch || shared != rowsOf(other)
	})
}

// Withdrawn implements [probe.Referee]. A request may still be in hand, so the claim stands.
func (*Owners) Withdrawn(*probe.Claim) {}

// Asked implements [probe.Referee].
func (o *Owners) Asked(c *probe.Claim) (answered func()) {
	o.mu.Lock()
	rival := o.overtaken[c]
	o.mu.Unlock()
	if rival == nil {
		return nil
	}
	probe.Hit(probe.ZombieRequest)
	return func() {
		o.mu.Lock()
		defer o.mu.Unlock()
		o.fail(c, "server %d answered for the rows %.80q at epoch %d, though server %d had opened %.80q at epoch %d before the request came",
			c.Server, rowsOf(c), c.Epoch, rival.Server, rowsOf(rival), rival.Epoch)
	}
}

func (o *Owners) fail(c *probe.Claim, format string, args ...any) {
	if o.failure == nil {
		o.failure = workload.Failf(workload.Exclusive, "at %.3fs, in table %016x, "+format, append([]any{o.now().Seconds(), c.Table}, args...)...)
	}
}

// Err returns the first failure.
func (o *Owners) Err() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.failure
}
