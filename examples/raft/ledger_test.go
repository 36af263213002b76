package raft_test

import (
	"errors"
	"maps"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/kilnsim/kiln/examples/raft/kv"
	"github.com/kilnsim/kiln/sim"
)

// A ledger hears what every replica stores and applies, and holds them to two of
// Raft's promises: log matching and state machine safety.
type ledger struct {
	w *sim.World

	mu       sync.Mutex
	stored   map[position]sighting // the first of each
	applied  map[uint64]sighting
	replicas map[string]*replica
	forked   *conflict // the first two entries that differed at one index and term
	diverged *conflict // the first two states that differed at one index
}

type conflict struct {
	index         uint64
	first, second sighting
}

type position struct{ index, term uint64 }

type sighting struct {
	node    string
	at      time.Duration
	term    uint64
	content string
	role    raft.RaftState      // of the node, when it stored the entry
	values  map[string]kv.Value // once it was applied
}

// A replica is the kv.Observer of one node.
type replica struct {
	*ledger
	name     string
	lives    int
	raft     *raft.Raft
	log      raft.LogStore
	index    uint64 // of its state
	restores int    // of a snapshot at that index, in a row

	transferTerm uint64 // in which Raft last took on a transfer
}

func newLedger(w *sim.World) *ledger {
	l := &ledger{w: w, stored: map[position]sighting{}, applied: map[uint64]sighting{}, replicas: map[string]*replica{}}
	for _, name := range replicas {
		l.replicas[name] = &replica{ledger: l, name: name}
	}
	return l
}

func (r *replica) see(e *raft.Log) sighting {
	s := sighting{node: r.name, at: r.w.Now(), term: e.Term, content: e.Type.String()}
	if e.Type == raft.LogCommand {
		s.content = string(e.Data)
	}
	return s
}

func (r *replica) Started(running *raft.Raft, log raft.LogStore) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.raft, r.log = running, log
}

func (r *replica) Stored(e *raft.Log) {
	now := r.see(e)
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.raft != nil {
		now.role = r.raft.State()
	}
	first, seen := r.stored[position{e.Index, e.Term}]
	if !seen {
		r.stored[position{e.Index, e.Term}] = now
	} else if first.content != now.content && r.forked == nil {
		r.forked = &conflict{e.Index, first, now}
	}
}

func (r *replica) Applied(e *raft.Log, after kv.State) {
	now := r.see(e)
	now.values = after.Values
	r.mu.Lock()
	defer r.mu.Unlock()
	r.index, r.restores = e.Index, 0
	r.agree(now)
}

func (r *replica) Restored(state kv.State) {
	now := sighting{node: r.name, at: r.w.Now(), content: "a snapshot", values: state.Values}
	r.mu.Lock()
	defer r.mu.Unlock()
	if state.Index != r.index {
		r.index, r.restores = state.Index, 0
	}
	r.restores++
	r.agree(now)
}

func (r *replica) TriedTransfer(term uint64, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !errors.Is(err, raft.ErrLeadershipTransferInProgress) && !errors.Is(err, raft.ErrNotLeader) && !errors.Is(err, raft.ErrEnqueueTimeout) {
		r.transferTerm = term
	}
}

func (r *replica) agree(now sighting) {
	first, seen := r.applied[r.index]
	if !seen {
		r.applied[r.index] = now
	} else if !maps.Equal(first.values, now.values) && r.diverged == nil {
		r.diverged = &conflict{r.index, first, now}
	}
}
