package lock

import (
	"context"
	"fmt"
	"io"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/raft"
	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/lock/internal/lockpb"
	"github.com/kilnsim/kiln/internal/lock/internal/raftstore"
	"github.com/kilnsim/kiln/internal/probe"
)

// A machine is one replica's copy of the state, as a raft.FSM, together with
// what only that replica knows: when it saw each session renewed.
//
// A replica applies a renewal after the client sent it, and the client counts its
// lease from the sending. So whichever replica finds a session overdue, the
// client's lease has already run out.
type machine struct {
	replica string

	mu      sync.Mutex
	state   *state
	renewed map[uint64]time.Time

	// Every session waits for recalls, so they are not woken for every change.
	changed  notifier // a file or a copy may have
	recalled notifier // a copy may have been
}

// A notifier is closed and replaced to wake those who wait for it, with machine.mu held.
type notifier chan struct{}

func (n *notifier) notify() {
	close(*n)
	*n = make(notifier)
}

func newMachine(replica string) *machine {
	return &machine{replica: replica, state: newState(), renewed: map[uint64]time.Time{}, changed: make(notifier), recalled: make(notifier)}
}

func (m *machine) Apply(entry *raft.Log) any {
	var c lockpb.Command
	if err := proto.Unmarshal(entry.Data, &c); err != nil {
		// Skipping it could make this replica differ from the others for good.
		panic(fmt.Sprintf("lock: log entry %d is unreadable: %v", entry.Index, err))
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	result := m.state.apply(entry.Index, &c)
	probe.Applied(m.replica, entry.Index, entry.Term, entry.Data, m.encodeState)
	switch {
	case c.Op == lockpb.Command_OP_CACHE:
		if !result.Keep { // it may have recalled others to make room
			m.recalled.notify()
		}
	case result.Blocked:
		m.recalled.notify()
	case result.Error != "" || c.Op == lockpb.Command_OP_READ || c.Op == lockpb.Command_OP_LIST:
	case c.Op == lockpb.Command_OP_OPEN:
		m.renewed[entry.Index] = time.Now()
	case c.Op == lockpb.Command_OP_RENEW:
		m.renewed[c.Session] = time.Now()
	default:
		if m.state.sessions[c.Session] == nil {
			delete(m.renewed, c.Session)
		}
		m.changed.notify()
	}
	return result
}

// A lease is a session's latest, as this replica saw it.
type lease struct {
	session uint64
	ttl     time.Duration
	renewed time.Time
	index   uint64 // of that renewal
}

func (m *machine) leases() []lease {
	m.mu.Lock()
	defer m.mu.Unlock()
	leases := make([]lease, 0, len(m.state.sessions))
	for _, id := range slices.Sorted(maps.Keys(m.state.sessions)) {
		s := m.state.sessions[id]
		leases = append(leases, lease{id, time.Duration(s.TtlNanos), m.renewed[id], s.Renewed})
	}
	return leases
}

// await reports whether the state comes to satisfy holds, within limit. It looks whenever n is notified.
func (m *machine) await(ctx context.Context, n *notifier, limit time.Duration, holds func(*state) bool) bool {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	for {
		m.mu.Lock()
		done, changed := holds(m.state), *n
		m.mu.Unlock()
		if done {
			return true
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return false
		}
	}
}

// encodeState must be called with m.mu held. What cannot be encoded is reported by Snapshot.
func (m *machine) encodeState() []byte {
	data, _ := m.state.encode()
	return data
}

func (m *machine) Snapshot() (raft.FSMSnapshot, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	data, err := m.state.encode()
	return raftstore.Taken(data), err
}

func (m *machine) Restore(r io.ReadCloser) error {
	data, err := io.ReadAll(r)
	if err != nil {
		return err
	}
	var saved lockpb.State
	if err := proto.Unmarshal(data, &saved); err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.state = importState(&saved)
	clear(m.renewed)
	for id := range m.state.sessions {
		m.renewed[id] = time.Now()
	}
	m.changed.notify()
	m.recalled.notify()
	probe.Hit(probe.LockRestore)
	return nil
}
