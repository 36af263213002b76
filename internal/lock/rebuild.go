package lock

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"maps"
	"path"
	"slices"

	"github.com/hashicorp/raft"

	"github.com/kilnsim/kiln/internal/lock/internal/lockpb"
	"github.com/kilnsim/kiln/internal/lock/internal/raftstore"
	"github.com/kilnsim/kiln/nodes"
)

// Rebuild founds a stopped service anew, with peers as its voters, the given files, and no
// sessions. The disks are keyed by replica name. Each peer needs one; any other is that of a
// replica which has been replaced, and stays out of the service.
//
// The new state's index and term are above the given ones, the files' versions, and all that can
// be read on the disks. Later session ids and versions are above them too. Locks among the files
// are left out, missing directories are made, and a file of version 0 gets the new index.
//
// Each disk's old files are kept under "damaged". If Rebuild is interrupted, [Salvage] finds
// either the old state or the new on each disk, and Rebuild must be run again: a replica that
// has been rebuilt and one that has not refuse each other.
func Rebuild(disks map[string]nodes.FS, peers []Peer, files []File, index, term uint64) error {
	if len(peers) == 0 {
		return fmt.Errorf("%w: a lock service needs a replica", ErrInvalid)
	}
	for _, p := range peers {
		if disks[p.Name] == nil {
			return fmt.Errorf("%w: no disk is given for the lock replica %s", ErrInvalid, p.Name)
		}
	}
	names := slices.Sorted(maps.Keys(disks))
	settings := map[string][]byte{acceptedKey: nil}
	for _, name := range names {
		found, err := raftstore.Read(disks[name])
		if err != nil {
			return fmt.Errorf("reading the disk of %s: %w", name, err)
		}
		index, term = max(index, found.Snapshot.GetIndex()), max(term, found.Snapshot.GetTerm(), found.CurrentTerm())
		for _, e := range found.Entries {
			index, term = max(index, e.Index), max(term, e.Term)
		}
		settings[markPrefix+name] = []byte(rand.Text())
	}
	for _, f := range files {
		index = max(index, f.Version)
	}
	index, term = index+1, term+1
	s, err := stateOf(files, index)
	if err != nil {
		return err
	}
	data, err := s.encode()
	if err != nil {
		return err
	}
	snapshot := &lockpb.Snapshot{
		Version: uint32(raft.SnapshotVersionMax), Index: index, Term: term, State: data,
		Configuration: raft.EncodeConfiguration(membership(peers)), ConfigurationIndex: index,
	}
	for _, name := range names {
		if err := raftstore.Replace(disks[name], snapshot, settings); err != nil {
			return fmt.Errorf("rebuilding the disk of %s: %w", name, err)
		}
	}
	return nil
}

// stateOf returns a state that has the files, but for locks. What has no version gets index.
func stateOf(files []File, index uint64) (*state, error) {
	s := importState(&lockpb.State{Files: []*lockpb.File{{Path: "/", Dir: true, Version: index}}})
	for _, f := range files {
		if f.Lock {
			continue
		}
		if err := validate(&lockpb.Command{Op: lockpb.Command_OP_WRITE, Path: f.Path, Data: f.Data}); err != nil {
			return nil, err
		}
		s.makeParents(f.Path, index)
		s.files[f.Path] = &lockpb.File{Path: f.Path, Dir: f.Dir, Data: f.Data, Version: cmp.Or(f.Version, index)}
	}
	for _, f := range s.export().Files {
		if parent := path.Dir(f.Path); !s.files[parent].Dir {
			return nil, fmt.Errorf("%w: %s must be a directory, to hold %s", ErrInvalid, parent, f.Path)
		}
	}
	return s, nil
}
