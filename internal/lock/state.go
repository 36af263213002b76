package lock

import (
	"maps"
	"path"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/lock/internal/lockpb"
	"github.com/kilnsim/kiln/nodes/mail"
)

// state is what the replicas agree on. It changes only by apply, which reads no
// clock. Files are replaced, never edited, so results may share them.
type state struct {
	files    map[string]*lockpb.File
	sessions map[uint64]*lockpb.Session
}

func newState() *state {
	return importState(&lockpb.State{Files: []*lockpb.File{{Path: "/", Dir: true}}})
}

func importState(saved *lockpb.State) *state {
	s := &state{files: map[string]*lockpb.File{}, sessions: map[uint64]*lockpb.Session{}}
	for _, f := range saved.Files {
		s.files[f.Path] = f
	}
	for _, session := range saved.Sessions {
		s.sessions[session.Id] = session
	}
	return s
}

func (s *state) export() *lockpb.State {
	saved := &lockpb.State{Files: s.filesWhere(func(*lockpb.File) bool { return true })}
	for _, id := range slices.Sorted(maps.Keys(s.sessions)) {
		saved.Sessions = append(saved.Sessions, s.sessions[id])
	}
	return saved
}

// encode gives equal states equal bytes.
func (s *state) encode() ([]byte, error) {
	return proto.MarshalOptions{Deterministic: true}.Marshal(s.export())
}

// filesWhere returns the matching files in order of path.
func (s *state) filesWhere(match func(*lockpb.File) bool) []*lockpb.File {
	var paths []string
	for p, f := range s.files {
		if match(f) {
			paths = append(paths, p)
		}
	}
	slices.Sort(paths)
	files := make([]*lockpb.File, len(paths))
	for i, p := range paths {
		files[i] = s.files[p]
	}
	return files
}

func (s *state) children(dir string) []*lockpb.File {
	return s.filesWhere(func(f *lockpb.File) bool { return f.Path != "/" && path.Dir(f.Path) == dir })
}

// changedSince reports whether name may have changed after the given index. A
// missing file counts as changed when its nearest directory has.
func (s *state) changedSince(name string, index uint64) bool {
	for s.files[name] == nil {
		name = path.Dir(name)
	}
	return s.files[name].Version > index
}

func (s *state) apply(index uint64, c *lockpb.Command) *lockpb.Result {
	result := func(code mail.Code, files ...*lockpb.File) *lockpb.Result {
		return &lockpb.Result{Index: index, Error: string(code), Files: files}
	}
	switch c.Op {
	case lockpb.Command_OP_OPEN:
		s.sessions[index] = &lockpb.Session{Id: index, TtlNanos: c.TtlNanos, Renewed: index}
		return result("")
	case lockpb.Command_OP_READ, lockpb.Command_OP_LIST:
		switch f := s.files[c.Path]; {
		case f == nil:
			return result(ErrNotFound)
		case c.Op == lockpb.Command_OP_READ:
			return result("", f)
		case !f.Dir:
			return result(ErrInvalid)
		}
		return result("", s.children(c.Path)...)
	default:
	}

	session := s.sessions[c.Session]
	switch {
	case session == nil:
		return result(ErrExpired)
	case c.Op == lockpb.Command_OP_RENEW:
		session.Renewed = index
		if session.Awaits != "" && !s.cached(session.Awaits) {
			session.Awaits = "" // the writer may have given up
		}
		return result("")
	case c.Op == lockpb.Command_OP_CACHE:
		r := result(ErrNotFound)
		if f := s.files[c.Path]; f != nil {
			r = result("", f)
		}
		r.Keep = s.grant(index, session, c.Path)
		return r
	case c.Op == lockpb.Command_OP_DROPPED:
		maps.DeleteFunc(session.Copies, func(_ string, held *lockpb.Copy) bool { return held.Recalled != 0 && held.Recalled <= c.Index })
		return result("")
	case c.Op == lockpb.Command_OP_EXPIRE && session.Renewed != c.Index:
		return result(ErrConflict) // a renewal overtook the leader's decision
	case c.Op == lockpb.Command_OP_EXPIRE || c.Op == lockpb.Command_OP_CLOSE:
		delete(s.sessions, c.Session)
		for _, f := range s.filesWhere(func(f *lockpb.File) bool { return f.Holder == c.Session }) {
			s.put(index, f.Path, nil)
		}
		return result("")
	case c.Sequence < session.Sequence || c.Sequence == 0:
		return result(ErrConflict) // a delayed copy, which nobody waits for
	case c.Sequence > session.Sequence:
		next, code := s.decide(c)
		if code == "" {
			if s.recall(index, c.Path) {
				session.Awaits = c.Path
				return &lockpb.Result{Index: index, Blocked: true}
			}
			s.put(index, c.Path, next)
		}
		session.Sequence, session.Result, session.Awaits = c.Sequence, result(code), ""
	}
	return session.Result
}

// decide returns what a command would leave at its path, or why it is refused.
func (s *state) decide(c *lockpb.Command) (*lockpb.File, mail.Code) {
	old := s.files[c.Path]
	if parent := s.files[path.Dir(c.Path)]; !parent.GetDir() {
		return nil, ErrNotFound
	}
	var next *lockpb.File
	switch c.Op {
	case lockpb.Command_OP_MKDIR, lockpb.Command_OP_LOCK:
		next = &lockpb.File{Dir: true}
		if c.Op == lockpb.Command_OP_LOCK {
			next = &lockpb.File{Data: c.Data, Holder: c.Session}
		}
		if holder := old.GetHolder(); holder != 0 && holder != c.Session {
			return nil, ErrHeld
		} else if old != nil {
			return nil, ErrExists
		}
	case lockpb.Command_OP_WRITE:
		next = &lockpb.File{Data: c.Data}
		if old.GetDir() || old.GetHolder() != 0 {
			return nil, ErrInvalid
		} else if old.GetVersion() != c.Index {
			return nil, ErrConflict
		}
	case lockpb.Command_OP_DELETE:
		switch {
		case old == nil:
			return nil, ErrNotFound
		case c.Path == "/" || old.Holder != 0 || len(s.children(c.Path)) > 0:
			return nil, ErrInvalid
		case old.Version != c.Index:
			return nil, ErrConflict
		}
	case lockpb.Command_OP_UNLOCK:
		if old.GetHolder() != c.Session {
			return nil, ErrNotFound
		}
	default:
		return nil, ErrInvalid
	}
	return next, ""
}

// put stores f at name, or deletes name if f is nil.
func (s *state) put(index uint64, name string, f *lockpb.File) {
	if f == nil {
		delete(s.files, name)
	} else {
		f.Path, f.Version = name, index
		s.files[name] = f
	}
	dir := path.Dir(name)
	s.files[dir] = &lockpb.File{Path: dir, Dir: true, Version: index}
}
