package raftstore

import (
	"encoding/binary"
	"runtime"

	"github.com/hashicorp/raft"

	"github.com/kilnsim/kiln/internal/lock/internal/lockpb"
)

// The keys under which Raft keeps its term and its vote.
const (
	currentTermKey = "CurrentTerm"
	voteTermKey    = "LastVoteTerm"
	candidateKey   = "LastVoteCand"
)

// Stable returns the log as the stable store of a running Raft.
func (l *Log) Stable() raft.StableStore { return &stable{Log: l} }

// A stable is written only by Raft's main goroutine.
//
// Raft saves a vote as its term and then its candidate. A crash between two records would turn
// the previous vote into one of the new term, so stable saves both in one. It also waits for the
// watermark, so that no damage to the log can make a replica forget a vote that it has cast.
type stable struct {
	*Log
	voteTerm uint64 // of the vote that is being saved
}

func (s *stable) SetUint64(key []byte, value uint64) error {
	if string(key) == voteTermKey {
		s.voteTerm = value
		return nil
	}
	// NewRaft, on the caller's goroutine, saves the term that it has just read.
	if old, _ := s.GetUint64(key); old == value {
		return nil
	}
	// Raft panics if it cannot save a term, which would make a full disk the end of the process.
	// The log has told the replica to stop by then, so it is enough to end Raft's main goroutine.
	if s.Log.SetUint64(key, value) != nil {
		runtime.Goexit()
	}
	return nil
}

func (s *stable) Set(key, value []byte) error {
	if string(key) != candidateKey {
		return s.Log.Set(key, value)
	}
	return s.flushAfter(s.append(&lockpb.LogRecord{Settings: []*lockpb.Setting{
		{Key: []byte(voteTermKey), Value: binary.AppendUvarint(nil, s.voteTerm)},
		{Key: key, Value: value},
	}}))
}

// LastVoteTerm returns the term of the latest vote that has been saved, or 0.
func (l *Log) LastVoteTerm() uint64 {
	term, _ := l.GetUint64([]byte(voteTermKey))
	return term
}

// CurrentTerm returns the latest term that the replica is known to have heard of.
func (c *Contents) CurrentTerm() uint64 {
	term, _ := binary.Uvarint(c.settings[currentTermKey])
	return term
}
