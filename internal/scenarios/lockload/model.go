package lockload

import (
	"fmt"
	"math"

	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/scenarios/history"
	"github.com/kilnsim/kiln/nodes/mail"
)

type kind string

const (
	read       kind = "read"
	cachedRead kind = "cached read"
	write      kind = "write"
	remove     kind = "delete"
	acquire    kind = "lock"
	release    kind = "unlock"

	// The checker adds these.
	expire kind = "expiry" // of a session, no sooner than it was last known to be valid
	finish kind = "end"    // of the history; what is in doubt and comes later never happened
)

// unseen is the version made by a change in doubt whose data nobody read.
const unseen = math.MaxUint64

// An op is one operation on one path.
type op struct {
	client  string
	session uint64
	path    string
	kind    kind
	expect  uint64 // the version that a write or delete demands

	data    string    // written, or read; no two changes write the same
	version uint64    // made, or read
	refusal mail.Code // empty for success
	inDoubt bool

	// An op in doubt has a ret only if it cannot have taken effect after then.
	call, ret history.Moment
	final     bool // a read after the last restart
}

func (o *op) reads() bool { return o.kind == read || o.kind == cachedRead }

// open reports whether the op may take effect however late.
func (o *op) open() bool { return o.ret.Order == 0 }

func (o *op) String() string {
	s := fmt.Sprintf("at %.3fs the %s by %s (session %d)", o.call.Time.Seconds(), o.kind, o.client, o.session)
	if o.kind == write || o.kind == remove {
		s += fmt.Sprintf(" of version %d", o.expect)
	}
	switch {
	case o.kind == expire:
		return s
	case o.inDoubt:
		return s + " was left in doubt"
	case o.refusal != "":
		return fmt.Sprintf("%s gave %q", s, o.refusal)
	case o.kind == remove || o.kind == release:
		return s + " succeeded"
	}
	return fmt.Sprintf("%s gave %q at version %d", s, o.data, o.version)
}

// A state is what a correct service holds at one path.
type state struct {
	data     string
	version  uint64 // 0 if there is no file
	holder   uint64 // the session, for a lock
	highest  uint64 // of the versions so far, which the next must exceed
	finished bool
}

// next returns the states that o can leave, or none if its answer is wrong for s.
func (o *op) next(s state) []state {
	if s.finished {
		return []state{s}
	}
	if o.reads() {
		if o.data != s.data || o.version != s.version {
			return nil
		}
		return []state{s}
	}
	after, refusal := o.apply(s)
	var states []state
	if refusal == "" && o.refusal == "" && (o.kind != write && o.kind != acquire || o.version > s.highest) {
		states = append(states, after)
	}
	// An open op that does nothing can wait for the end, which spares the search
	// from trying it everywhere else.
	idle := o.inDoubt || o.kind == expire && refusal != ""
	if idle && !o.open() || refusal != "" && refusal == o.refusal {
		states = append(states, s)
	}
	return states
}

// apply returns what a change does to s, or why it must be refused.
func (o *op) apply(s state) (state, mail.Code) {
	gone := state{highest: s.highest}
	made := state{data: o.data, version: o.version, highest: s.highest}
	if o.version != unseen {
		made.highest = o.version
	}
	switch o.kind {
	case write:
		if s.version != o.expect {
			return s, lock.ErrConflict
		}
		return made, ""
	case remove:
		if s.version == 0 {
			return s, lock.ErrNotFound
		} else if s.version != o.expect {
			return s, lock.ErrConflict
		}
		return gone, ""
	case acquire:
		if s.holder == o.session {
			return s, lock.ErrExists
		} else if s.holder != 0 {
			return s, lock.ErrHeld
		}
		made.holder = o.session
		return made, ""
	case release, expire:
		if s.holder != o.session {
			return s, lock.ErrNotFound
		}
		return gone, ""
	default:
		return state{finished: true}, ""
	}
}
