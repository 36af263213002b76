package lock

import (
	"fmt"
	"path"

	"github.com/hashicorp/raft"
	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/lock/internal/lockpb"
	"github.com/kilnsim/kiln/internal/lock/internal/raftstore"
	"github.com/kilnsim/kiln/nodes"
)

// Salvaged is the best state that one replica's disk gives.
type Salvaged struct {
	Files []File // in order of path, with directories and held locks

	// Index and Term are those of the last entry that can be read, which may not have been
	// committed. Of two sound replicas, the one with the greater term, or else index, is ahead.
	Index, Term uint64

	// Missing counts the entries before Index that cannot be read. If there are any, Files
	// may lack their changes, and may have changes that the service refused.
	Missing uint64

	// Damage is empty if and only if the replica would start. Entries after Index may have been lost.
	Damage []*nodes.CorruptionError
}

// Salvage reads all that can be read of a stopped replica's disk, and changes nothing. An empty
// disk gives the zero value. An error is a failure to read, or a format that is too new.
func Salvage(disk nodes.FS) (Salvaged, error) {
	found, err := raftstore.Read(disk)
	if err != nil || found.Empty {
		return Salvaged{}, err
	}
	return replay(found)
}

func replay(found *raftstore.Contents) (Salvaged, error) {
	saved, err := savedState(found.Snapshot)
	if err != nil {
		return Salvaged{}, err
	}
	r := replayer{state: newState(), ended: map[uint64]bool{}, oldest: map[string]uint64{}}
	if saved != nil {
		r.state = importState(saved)
	}
	result := Salvaged{Index: found.Snapshot.GetIndex(), Term: found.Snapshot.GetTerm(), Damage: found.Damage}
	for _, e := range found.Tail() {
		if e.Index > result.Index+1 {
			r.skip(result.Index+1, e.Index-1)
			result.Missing += e.Index - result.Index - 1
		}
		c, err := commandOf(e)
		if err != nil {
			return Salvaged{}, err
		}
		if c != nil {
			r.apply(e.Index, c)
		}
		result.Index, result.Term = e.Index, e.Term
	}
	for _, f := range r.state.export().Files {
		result.Files = append(result.Files, fileOf(f))
	}
	return result, nil
}

// savedState returns nil if there is no snapshot.
func savedState(snapshot *lockpb.Snapshot) (*lockpb.State, error) {
	if snapshot == nil {
		return nil, nil
	}
	saved := new(lockpb.State)
	if err := proto.Unmarshal(snapshot.State, saved); err != nil {
		return nil, fmt.Errorf("decoding the snapshot: %w", err)
	}
	return saved, nil
}

// commandOf returns nil for an entry that is Raft's own.
func commandOf(e *lockpb.LogEntry) (*lockpb.Command, error) {
	if raft.LogType(e.Type) != raft.LogCommand {
		return nil, nil
	}
	c := new(lockpb.Command)
	if err := proto.Unmarshal(e.Data, c); err != nil {
		return nil, fmt.Errorf("decoding entry %d: %w", e.Index, err)
	}
	return c, nil
}

// A replayer applies a log that may have gaps. A command after a gap can name a session, a
// directory or a version that was made in the gap. The state machine would refuse it, and then
// every later change of that file. So the replayer first supplies what the command implies.
type replayer struct {
	state *state
	gaps  []indexRange

	ended  map[uint64]bool   // sessions that were opened in a gap, and have been seen to end
	oldest map[string]uint64 // the oldest version that a path can have, if it has changed since the first gap
}

type indexRange struct{ first, last uint64 }

// skip notes that some entries are lost. They may have dropped cached copies, which would
// otherwise hold up changes for ever.
func (r *replayer) skip(first, last uint64) {
	r.gaps = append(r.gaps, indexRange{first, last})
	for _, session := range r.state.sessions {
		session.Copies = nil
	}
}

func (r *replayer) isLost(index uint64) bool {
	for _, gap := range r.gaps {
		if gap.first <= index && index <= gap.last {
			return true
		}
	}
	return false
}

func (r *replayer) apply(index uint64, c *lockpb.Command) {
	if len(r.gaps) == 0 {
		r.state.apply(index, c)
		return
	}
	if r.state.sessions[c.Session] == nil && r.isLost(c.Session) && !r.ended[c.Session] {
		r.state.sessions[c.Session] = &lockpb.Session{Id: c.Session}
	}
	session := r.state.sessions[c.Session]
	expected := c.Index
	if session != nil {
		r.supply(session, c)
	}
	result := r.state.apply(index, c)
	switch took := result.Error == "" && result.Index == index; {
	case took && c.Op == lockpb.Command_OP_WRITE:
		r.oldest[c.Path] = expected + 1
	case took && c.Op == lockpb.Command_OP_DELETE:
		r.oldest[c.Path] = index
	case took && (c.Op == lockpb.Command_OP_CLOSE || c.Op == lockpb.Command_OP_EXPIRE):
		r.ended[c.Session] = true
	}
}

// supply changes the state or the command, so that lost entries do not cause its refusal.
func (r *replayer) supply(session *lockpb.Session, c *lockpb.Command) {
	switch c.Op {
	case lockpb.Command_OP_EXPIRE:
		session.Renewed = max(session.Renewed, c.Index)
	case lockpb.Command_OP_MKDIR:
		r.state.makeParents(c.Path, r.gaps[0].first)
	case lockpb.Command_OP_WRITE, lockpb.Command_OP_DELETE:
		r.state.makeParents(c.Path, r.gaps[0].first)
		// A client knows a version only from a change that took effect. If that is newer than any
		// known to have been replaced, the change is one of those lost, or a retry of one.
		if c.Index >= max(r.oldest[c.Path], r.gaps[0].first) {
			c.Index = r.state.files[c.Path].GetVersion()
		}
	default:
	}
}

// makeParents makes whichever directories above name are missing, at the given version.
func (s *state) makeParents(name string, version uint64) {
	for dir := path.Dir(name); s.files[dir] == nil; dir = path.Dir(dir) {
		s.files[dir] = &lockpb.File{Path: dir, Dir: true, Version: version}
	}
}
