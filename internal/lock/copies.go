package lock

import (
	"cmp"
	"maps"
	"slices"

	"github.com/kilnsim/kiln/internal/lock/internal/lockpb"
)

// The service's half of the cache. The replicated state records every copy that a
// session may have, and a path does not change while there is a copy of it. A copy
// ends only when its session says that it has dropped it, or the session ends.

// Limits on one session's copies. The client keeps only what it is granted, so
// they bound its memory too.
const (
	maxCopies    = 1024
	maxCopyBytes = 16 << 20
)

// grant reports whether the session may cache name, and records that it might.
func (s *state) grant(index uint64, session *lockpb.Session, name string) bool {
	// Locks, and so directories, change when a session expires, which waits for nobody.
	if f := s.files[name]; f.GetDir() || f.GetHolder() != 0 {
		return false
	}
	if held := session.Copies[name]; held != nil {
		return held.Recalled == 0
	}
	for _, other := range s.sessions {
		if other.Awaits == name { // or readers could starve the writer
			return false
		}
	}
	if !s.makeRoom(index, session, s.size(name)) {
		return false
	}
	if session.Copies == nil {
		session.Copies = map[string]*lockpb.Copy{}
	}
	session.Copies[name] = &lockpb.Copy{Granted: index}
	return true
}

func (s *state) size(name string) int { return len(name) + len(s.files[name].GetData()) }

// makeRoom reports whether the session has room for another copy. If not, it
// recalls the oldest so that there soon will be.
func (s *state) makeRoom(index uint64, session *lockpb.Session, size int) bool {
	count := len(session.Copies) + 1
	for name := range session.Copies {
		size += s.size(name)
	}
	fits := func() bool { return count <= maxCopies && size <= maxCopyBytes }
	if fits() {
		return true
	}
	byAge := func(a, b string) int { return cmp.Compare(session.Copies[a].Granted, session.Copies[b].Granted) }
	for _, name := range slices.SortedFunc(maps.Keys(session.Copies), byAge) {
		if fits() {
			break
		}
		held := session.Copies[name]
		held.Recalled = cmp.Or(held.Recalled, index)
		count, size = count-1, size-s.size(name)
	}
	return false
}

// recall asks for every copy of name to be dropped, and reports whether there is any.
func (s *state) recall(index uint64, name string) (found bool) {
	for _, session := range s.sessions {
		if held := session.Copies[name]; held != nil {
			held.Recalled, found = cmp.Or(held.Recalled, index), true
		}
	}
	return found
}

func (s *state) cached(name string) bool {
	for _, session := range s.sessions {
		if session.Copies[name] != nil {
			return true
		}
	}
	return false
}

// recalled returns the copies that a session has been asked to drop.
func (s *state) recalled(session uint64) *lockpb.RecallReply {
	reply := &lockpb.RecallReply{}
	for name, held := range s.sessions[session].GetCopies() {
		if held.Recalled != 0 {
			reply.Paths, reply.Index = append(reply.Paths, name), max(reply.Index, held.Recalled)
		}
	}
	slices.Sort(reply.Paths)
	return reply
}
