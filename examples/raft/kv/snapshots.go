package kv

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"sync"

	"github.com/hashicorp/raft"

	"github.com/kilnsim/kiln/nodes"
)

const snapshotFile = "snapshot"

// snapshotStore is a raft.SnapshotStore that keeps the newest snapshot.
// Raft's own FileSnapshotStore calls package os, and so cannot be simulated.
type snapshotStore struct {
	disk  nodes.FS
	saved func(raft.SnapshotMeta)

	mu     sync.Mutex
	newest *snapshot
}

type snapshot struct {
	Meta raft.SnapshotMeta
	Data []byte
}

func openSnapshots(disk nodes.FS) (*snapshotStore, error) {
	s := &snapshotStore{disk: disk, saved: func(raft.SnapshotMeta) {}}
	// A killed process may have renamed a snapshot into place without syncing.
	if err := disk.Sync("."); err != nil {
		return nil, err
	}
	data, err := nodes.ReadFile(disk, snapshotFile)
	if errors.Is(err, fs.ErrNotExist) {
		return s, nil
	} else if err != nil {
		return nil, err
	}
	return s, json.Unmarshal(data, &s.newest)
}

func (s *snapshotStore) List() ([]*raft.SnapshotMeta, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.newest == nil {
		return nil, nil
	}
	return []*raft.SnapshotMeta{new(s.newest.Meta)}, nil
}

func (s *snapshotStore) Open(id string) (*raft.SnapshotMeta, io.ReadCloser, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.newest == nil || s.newest.Meta.ID != id {
		return nil, nil, fmt.Errorf("snapshot %s: %w", id, fs.ErrNotExist)
	}
	return new(s.newest.Meta), io.NopCloser(bytes.NewReader(s.newest.Data)), nil
}

func (s *snapshotStore) Create(version raft.SnapshotVersion, index, term uint64,
	members raft.Configuration, membersIndex uint64, _ raft.Transport,
) (raft.SnapshotSink, error) {
	return &sink{store: s, snapshot: snapshot{Meta: raft.SnapshotMeta{
		Version: version, ID: fmt.Sprintf("%d-%d", term, index), Index: index, Term: term,
		Configuration: members, ConfigurationIndex: membersIndex,
	}}}, nil
}

func (s *snapshotStore) save(taken snapshot) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.newest != nil && taken.Meta.Index < s.newest.Meta.Index {
		return fmt.Errorf("snapshot %s is older than %s", taken.Meta.ID, s.newest.Meta.ID)
	}
	data, err := json.Marshal(taken)
	if err != nil {
		return err
	}
	if err := nodes.ReplaceFile(s.disk, snapshotFile, data); err != nil {
		return err
	}
	s.newest = &taken
	s.saved(taken.Meta)
	return nil
}

type sink struct {
	store *snapshotStore
	snapshot
}

func (s *sink) ID() string    { return s.Meta.ID }
func (s *sink) Cancel() error { return nil }
func (s *sink) Close() error  { return s.store.save(s.snapshot) }

func (s *sink) Write(p []byte) (int, error) {
	s.Data = append(s.Data, p...)
	s.Meta.Size += int64(len(p))
	return len(p), nil
}
