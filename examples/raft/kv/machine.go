package kv

import (
	"encoding/json"
	"io"
	"maps"

	"github.com/hashicorp/raft"
)

// State is what a replica has applied.
type State struct {
	Index  uint64 // of the last command
	Values map[string]Value
}

// A Value is what a key holds.
type Value struct {
	Text    string
	Version int // how many times the key has been set
}

// machine is a raft.FSM. Raft calls it from one goroutine.
type machine struct {
	state    State
	observer Observer
}

func newMachine(o Observer) *machine {
	return &machine{state: State{Values: map[string]Value{}}, observer: o}
}

func (m *machine) Apply(entry *raft.Log) any {
	var p Put
	if err := json.Unmarshal(entry.Data, &p); err != nil {
		return err
	}
	m.state.Index = entry.Index
	m.state.Values[p.Key] = Value{Text: p.Value, Version: m.state.Values[p.Key].Version + 1}
	m.observer.Applied(entry, m.copy())
	return nil
}

func (m *machine) copy() State {
	return State{Index: m.state.Index, Values: maps.Clone(m.state.Values)}
}

func (m *machine) Snapshot() (raft.FSMSnapshot, error) { return frozen(m.copy()), nil }

func (m *machine) Restore(from io.ReadCloser) error {
	var state State
	if err := json.NewDecoder(from).Decode(&state); err != nil {
		return err
	}
	m.state = state
	m.observer.Restored(m.copy())
	return nil
}

// frozen is a raft.FSMSnapshot. Raft closes or cancels the sink.
type frozen State

func (f frozen) Persist(to raft.SnapshotSink) error { return json.NewEncoder(to).Encode(f) }
func (frozen) Release()                             {}
