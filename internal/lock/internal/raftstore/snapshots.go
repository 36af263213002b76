package raftstore

import (
	"bytes"
	"fmt"
	"io"
	"io/fs"
	"sync"

	"github.com/hashicorp/raft"
	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/lock/internal/lockpb"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/nodes"
)

const snapshotFile = "raft.snapshot"

// Snapshots is a raft.SnapshotStore that keeps the newest snapshot, in a file of
// one record holding a lockpb.Snapshot.
type Snapshots struct {
	disk nodes.FS
	log  *Log

	mu     sync.Mutex
	newest *lockpb.Snapshot
}

func writeSnapshot(disk nodes.FS, snapshot *lockpb.Snapshot) error {
	payload, err := proto.Marshal(snapshot)
	if err != nil {
		return err
	}
	return nodes.ReplaceFile(disk, snapshotFile, record.Append(nil, snapshotFile, 0, payload))
}

func snapshotID(s *lockpb.Snapshot) string { return fmt.Sprintf("%d-%d", s.Term, s.Index) }

func describe(s *lockpb.Snapshot) *raft.SnapshotMeta {
	return &raft.SnapshotMeta{
		Version: raft.SnapshotVersion(s.Version), ID: snapshotID(s), Index: s.Index, Term: s.Term,
		Configuration: raft.DecodeConfiguration(s.Configuration), ConfigurationIndex: s.ConfigurationIndex,
		Size: int64(len(s.State)),
	}
}

// List implements raft.SnapshotStore.
func (s *Snapshots) List() ([]*raft.SnapshotMeta, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.newest == nil {
		return nil, nil
	}
	return []*raft.SnapshotMeta{describe(s.newest)}, nil
}

// Open implements raft.SnapshotStore.
func (s *Snapshots) Open(id string) (*raft.SnapshotMeta, io.ReadCloser, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.newest == nil || snapshotID(s.newest) != id {
		return nil, nil, fmt.Errorf("snapshot %s: %w", id, fs.ErrNotExist)
	}
	return describe(s.newest), io.NopCloser(bytes.NewReader(s.newest.State)), nil
}

// Create implements raft.SnapshotStore.
func (s *Snapshots) Create(version raft.SnapshotVersion, index, term uint64,
	configuration raft.Configuration, configurationIndex uint64, _ raft.Transport,
) (raft.SnapshotSink, error) {
	return &sink{store: s, snapshot: &lockpb.Snapshot{
		Version: uint32(version), Index: index, Term: term,
		Configuration: raft.EncodeConfiguration(configuration), ConfigurationIndex: configurationIndex,
	}}, nil
}

// save refuses to go back. An old snapshot can arrive late from a leader, when
// the entries between the two have already been deleted.
func (s *Snapshots) save(snapshot *lockpb.Snapshot, taken bool) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if snapshot.Index < s.newest.GetIndex() {
		return fmt.Errorf("snapshot %s is older than %s", snapshotID(snapshot), snapshotID(s.newest))
	}
	if err := writeSnapshot(s.disk, snapshot); err != nil {
		return err
	}
	s.newest = snapshot
	probe.Hit(probe.LockSnapshot)
	return s.log.follow(snapshot, taken)
}

// Taken is a raft.FSMSnapshot: a state that this replica reached itself.
type Taken []byte

// Release implements raft.FSMSnapshot.
func (Taken) Release() {}

// Persist implements raft.FSMSnapshot.
func (t Taken) Persist(to raft.SnapshotSink) error {
	if s, ok := to.(*sink); ok {
		s.taken = true
	}
	_, err := to.Write(t)
	return err
}

type sink struct {
	store    *Snapshots
	snapshot *lockpb.Snapshot
	taken    bool // and not sent by a leader
}

func (s *sink) ID() string    { return snapshotID(s.snapshot) }
func (s *sink) Cancel() error { return nil }
func (s *sink) Close() error  { return s.store.save(s.snapshot, s.taken) }

func (s *sink) Write(p []byte) (int, error) {
	s.snapshot.State = append(s.snapshot.State, p...)
	return len(p), nil
}
