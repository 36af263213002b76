package raft_test

import (
	"context"
	"time"

	"github.com/kilnsim/kiln/examples/raft/kv"
	"github.com/kilnsim/kiln/nodes"
)

// patience is how long a healthy cluster gets for each step. Raft's longest
// back-off from a follower is 10.24 s.
const patience = 15 * time.Second

// checkProgress asks for one write, and for every replica to apply it.
func (l *ledger) checkProgress(ctx context.Context, env nodes.Env) *finding {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	index, err := kv.NewClient(env.Net, replicas).Put(ctx, kv.Put{Key: "probe", Value: "written"})
	if err != nil {
		f := &finding{check: writesAccepted}
		f.note("after %v: %v", patience, err)
		l.explainRefusal(f, err)
		return f
	}
	deadline := time.Now().Add(patience)
	for _, name := range replicas {
		for r := l.replica(name); r.index < index; r = l.replica(name) {
			if time.Now().After(deadline) {
				f := &finding{check: allCatchUp}
				f.note("%s has applied index %d, %v after %d was committed", name, r.index, patience, index)
				l.explainLag(f, r)
				return f
			}
			time.Sleep(100 * time.Millisecond)
		}
	}
	return nil
}

// replica returns a copy of what is known of one.
func (l *ledger) replica(name string) replica {
	l.mu.Lock()
	defer l.mu.Unlock()
	return *l.replicas[name]
}
