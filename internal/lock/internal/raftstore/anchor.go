package raftstore

import (
	"errors"
	"slices"

	"github.com/hashicorp/raft"

	"github.com/kilnsim/kiln/internal/lock/internal/lockpb"
)

// After a snapshot, a leader appends from the snapshot's last entry, and Raft
// looks for that entry in the follower's log. If it finds none, or one of another
// term, it refuses, is sent the same snapshot, and so on for ever
// (hashicorp/raft#697). So the log keeps that entry, the anchor, or a stand-in.
//
// A stand-in never reaches another replica: it is the first entry of its log, and
// Raft sends an entry only with the term of the one before.

// ErrReopen is given to a log's onFail when a snapshot has made wrong what Raft
// remembers of the log. Shut Raft down, open the disk again, and start it anew.
var ErrReopen = errors.New("raft must be restarted")

// follow adapts the log to a snapshot that was saved while Raft runs.
func (l *Log) follow(s *lockpb.Snapshot, taken bool) error {
	return l.flushAfter(l.write(func() error {
		if l.contradicts(s) {
			return ErrReopen // Raft caches the last entry's index and term
		}
		// Raft is about to adopt the membership of a leader's snapshot, even of one
		// that came late. It finds later changes only when it starts.
		if !taken && slices.ContainsFunc(l.entries, func(e *lockpb.LogEntry) bool {
			return e.Index > s.Index && raft.LogType(e.Type) == raft.LogConfiguration
		}) {
			l.onFail(ErrReopen)
		}
		if entries, changed := l.anchorAt(s); changed {
			return l.rewrite(entries)
		}
		return nil
	}))
}

func (l *Log) contradicts(s *lockpb.Snapshot) bool {
	at, ok := l.position(s.Index)
	return ok && l.entries[at].Term != s.Term
}

// anchorAt returns the entries that the log is to have beside a snapshot. It discards a log that
// ends before the snapshot, or contradicts it. Every committed entry of such a log is in the snapshot.
func (l *Log) anchorAt(s *lockpb.Snapshot) (entries []*lockpb.LogEntry, changed bool) {
	l.anchor = s.Index
	if _, last := l.bounds(); last >= s.Index && !l.contradicts(s) {
		return l.entries, false
	}
	return []*lockpb.LogEntry{{Index: s.Index, Term: s.Term, Type: uint32(raft.LogNoop)}}, true
}
