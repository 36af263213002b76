package probe

import "sync/atomic"

// A ReplicaObserver hears what the lock service's replicas do, so that it can compare them.
// Replicas are known by name. Its methods must not wait for anything.
type ReplicaObserver interface {
	// Voted says that a vote has been cast, and so must never be changed.
	Voted(voter string, term uint64, candidate string)

	// Elected says that a replica has begun to lead.
	Elected(leader string, term uint64)

	// Applied says that a replica's state machine has applied a command. The observer may call
	// state, before it returns, for an encoding of the whole state. Equal states have equal encodings.
	Applied(replica string, index, term uint64, command []byte, state func() []byte)
}

var replicaObserver atomic.Pointer[ReplicaObserver]

// Voted marks a vote. See [ReplicaObserver].
func Voted(voter string, term uint64, candidate string) {
	if o := replicaObserver.Load(); o != nil {
		(*o).Voted(voter, term, candidate)
	}
}

// Elected marks the winning of an election. See [ReplicaObserver].
func Elected(leader string, term uint64) {
	if o := replicaObserver.Load(); o != nil {
		(*o).Elected(leader, term)
	}
}

// Applied marks that a command was applied. See [ReplicaObserver].
func Applied(replica string, index, term uint64, command []byte, state func() []byte) {
	if o := replicaObserver.Load(); o != nil {
		(*o).Applied(replica, index, term, command, state)
	}
}

// ObserveReplicas sends what the process's replicas do to o, until stop is called.
func ObserveReplicas(o ReplicaObserver) (stop func()) {
	replicaObserver.Store(&o)
	return func() { replicaObserver.Store(nil) }
}
