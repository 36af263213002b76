package raftstore

import (
	"fmt"

	"github.com/kilnsim/kiln/internal/lock/internal/lockpb"
	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/nodes"
)

// Read returns what a replica has saved, and changes nothing. The snapshot is nil if there is
// none. With an error it still returns what it has read, so that either file can be read alone.
func Read(disk nodes.Opener) (snapshot *lockpb.Snapshot, entries []*lockpb.LogEntry, err error) {
	if snapshot, err = readSnapshot(disk); err != nil {
		return nil, nil, err
	}
	l := &Log{settings: map[string][]byte{}}
	data, err := nodes.ReadFile(disk, logFile)
	if err == nil {
		err = l.load(data)
	}
	if err == nil && len(l.entries) > 0 && l.entries[0].Index > snapshot.GetIndex()+1 {
		err = &nodes.CorruptionError{File: snapshotFile, Reason: fmt.Sprintf("no snapshot reaches entry %d, where the log begins", l.entries[0].Index)}
	}
	return snapshot, l.entries, record.Needed(logFile, err)
}
