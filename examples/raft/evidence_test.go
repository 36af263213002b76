package raft_test

import (
	"slices"
	"strings"
	"time"

	"github.com/hashicorp/raft"
)

// Once a check has failed, this file looks for the marks of each known bug. A
// failure without them is left unexplained.

// Where goroutines of hashicorp/raft v1.7.3 wait for ever.
const (
	askingForCatchUp = "raft.(*Raft).leadershipTransfer raft.go:1002"             // repl.triggerDeferErrorCh <- err
	queueingAppend   = "raft.(*netPipeline).AppendEntries net_transport.go:885"   // n.inprogressCh <- future
	handingOverReply = "raft.(*netPipeline).decodeResponses net_transport.go:852" // n.doneCh <- future
)

// explainFork looks for 695. Raft stores an entry before it sends it, so the first
// to store one is its author, and a follower has no business being that.
func (l *ledger) explainFork(f *finding) {
	c := l.forked
	if c == nil {
		return
	}
	for _, s := range []sighting{c.first, c.second} {
		f.note("at %v, %s wrote index %d of term %d as %v: %s", s.at.Round(time.Microsecond), s.node, c.index, s.term, s.role, s.content)
		if s.role == raft.Follower {
			f.bug = heartbeatRace
		}
	}
}

// explainRefusal looks for 696: a leader that is still in a transfer which it began
// in an earlier term. One that began in this term is waiting for a follower.
func (l *ledger) explainRefusal(f *finding, err error) {
	leader, ok := l.leader()
	if !ok {
		return
	}
	stack, term := leader.waitingAt(askingForCatchUp), leader.raft.CurrentTerm()
	if stack != "" && strings.Contains(err.Error(), raft.ErrLeadershipTransferInProgress.Error()) {
		f.note("%s leads term %d, and its transfer of term %d still waits in\n%s", leader.name, term, leader.transferTerm, stack)
		if leader.transferTerm < term {
			f.bug = endlessTransfer
			return
		}
	}
	for _, name := range replicas {
		if l.explainSnapshots(f, l.replica(name)); f.bug != "" {
			return
		}
	}
	explainPipeline(f, leader)
}

func (l *ledger) explainLag(f *finding, follower replica) {
	l.explainSnapshots(f, follower)
	if leader, ok := l.leader(); ok && f.bug == "" {
		explainPipeline(f, leader)
	}
}

// explainSnapshots looks for 697: a snapshot installed over and over, upon an entry
// that contradicts it. It tells that from a follower which has compacted that entry.
func (l *ledger) explainSnapshots(f *finding, follower replica) {
	l.mu.Lock()
	index, term := follower.index, l.applied[follower.index].term
	l.mu.Unlock()
	if follower.restores < 3 {
		return
	}
	f.note("%s has installed the snapshot of index %d and term %d %d times in a row", follower.name, index, term, follower.restores)
	var kept raft.Log
	if err := follower.log.GetLog(index, &kept); err != nil {
		f.bug = compactedEntry
		f.note("its log has no entry at that index")
	} else if kept.Term != term {
		f.bug = staleTail
		f.note("its log still has term %d at that index", kept.Term)
	}
}

// explainPipeline looks for 612: the two halves of a pipeline, each waiting for a
// receiver that will not come.
func explainPipeline(f *finding, leader replica) {
	if sender, decoder := leader.waitingAt(queueingAppend), leader.waitingAt(handingOverReply); sender != "" && decoder != "" {
		f.bug = pipelineDeadlock
		f.note("the leader, %s, waits in\n%s\nand in\n%s", leader.name, sender, decoder)
	}
}

func (l *ledger) leader() (replica, bool) {
	at := slices.IndexFunc(replicas, func(name string) bool { return l.replica(name).raft.State() == raft.Leader })
	if at < 0 {
		return replica{}, false
	}
	return l.replica(replicas[at]), true
}
