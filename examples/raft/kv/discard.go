package kv

import (
	"errors"
	"math"

	"github.com/hashicorp/raft"
)

// ErrRestart ends a replica that has [WaysRound].DiscardLog set. Start it again.
var ErrRestart = errors.New("a snapshot contradicts the log")

// discardStaleLogs empties the log if the newest snapshot contradicts it, and has the
// replica stop when a later one does. Emptying the log under a running Raft, as a
// MonotonicLogStore has it do, is not enough: it remembers the log's last entry.
func discardStaleLogs(log *logStore, snapshots *snapshotStore, stop func(error)) error {
	contradicts := func(s raft.SnapshotMeta) bool {
		var e raft.Log
		return log.GetLog(s.Index, &e) == nil && e.Term != s.Term
	}
	snapshots.saved = func(s raft.SnapshotMeta) {
		if contradicts(s) {
			stop(ErrRestart)
		}
	}
	if s := snapshots.newest; s == nil || !contradicts(s.Meta) {
		return nil
	}
	return log.DeleteRange(0, math.MaxUint64)
}
