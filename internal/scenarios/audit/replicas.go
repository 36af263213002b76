package audit

import (
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/kilnsim/kiln/internal/scenarios/workload"
)

// stateInterval is how many indexes apart whole states are compared. Encoding one is far dearer
// than applying a command, and states that have come to differ seldom agree again.
const stateInterval = 16

// Replicas checks Raft's promises across the replicas of one lock service, and across their
// restarts: a replica has one vote in a term, a term has one leader, and an index has one
// command and one state.
//
// A replica is known by its name. One that replaces another has a new name, and so a vote of
// its own. One that comes back with an empty disk is held to the votes that it has forgotten.
type Replicas struct {
	now func() time.Duration

	mu      sync.Mutex
	votes   map[ballot]string
	leaders map[uint64]string // by term
	applied map[uint64]outcome
	failure error
}

type ballot struct {
	voter string
	term  uint64
}

// An outcome is what the first replica to apply an index found there. The command and the state are hashes.
type outcome struct {
	replica              string
	term, command, state uint64
}

// NewReplicas returns a [probe.ReplicaObserver] that reads the world's time from now.
func NewReplicas(now func() time.Duration) *Replicas {
	return &Replicas{now: now, votes: map[ballot]string{}, leaders: map[uint64]string{}, applied: map[uint64]outcome{}}
}

// Voted implements [probe.ReplicaObserver].
func (r *Replicas) Voted(voter string, term uint64, candidate string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if earlier, ok := r.votes[ballot{voter, term}]; ok && earlier != candidate {
		r.fail("%s voted for both %s and %s in term %d", voter, earlier, candidate, term)
	}
	r.votes[ballot{voter, term}] = candidate
}

// Elected implements [probe.ReplicaObserver]. Not even the same replica may win a term again.
func (r *Replicas) Elected(leader string, term uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if earlier, ok := r.leaders[term]; ok {
		r.fail("%s won term %d, which %s had won", leader, term, earlier)
	}
	r.leaders[term] = leader
}

// Applied implements [probe.ReplicaObserver].
func (r *Replicas) Applied(replica string, index, term uint64, command []byte, state func() []byte) {
	found := outcome{replica: replica, term: term, command: xxhash.Sum64(command)}
	if index%stateInterval == 0 {
		found.state = xxhash.Sum64(state())
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	switch first, ok := r.applied[index]; {
	case !ok:
		r.applied[index] = found
	case first.term != found.term || first.command != found.command:
		r.fail("%s applied a command of term %d at index %d, where %s had applied another, of term %d", replica, term, index, first.replica, first.term)
	case first.state != found.state:
		r.fail("the state of %s at index %d is not the one that %s had there", replica, index, first.replica)
	}
}

func (r *Replicas) fail(format string, args ...any) {
	if r.failure == nil {
		r.failure = workload.Failf(workload.Consistent, "at %.3fs, in the lock service, "+format, append([]any{r.now().Seconds()}, args...)...)
	}
}

// Err returns the first failure.
func (r *Replicas) Err() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.failure
}
