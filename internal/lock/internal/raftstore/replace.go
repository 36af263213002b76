package raftstore

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"maps"

	"github.com/kilnsim/kiln/internal/lock/internal/lockpb"
	"github.com/kilnsim/kiln/nodes"
)

// damagedDir has a numbered directory for each set of files that [Replace] has replaced.
const damagedDir = "damaged"

// Replace makes a stopped replica's disk hold the given snapshot and settings, and nothing else.
// The old files are kept in damagedDir. The snapshot's index and term must be above all that are
// on the disk. Then the snapshot overrides the old log from the moment that it is in place, so
// after a crash the disk reads as either the old state or the new.
func Replace(disk nodes.FS, snapshot *lockpb.Snapshot, settings map[string][]byte) error {
	found, err := Read(disk)
	if err != nil {
		return err
	}
	if !found.Empty {
		if err := keepOldFiles(disk); err != nil {
			return fmt.Errorf("setting the old files aside: %w", err)
		}
	}
	if err := writeSnapshot(disk, snapshot); err != nil {
		return err
	}
	l := newLog(disk, found.generation, nil)
	maps.Copy(l.settings, settings)
	l.settings[currentTermKey] = binary.AppendUvarint(nil, snapshot.Term)
	entries, _ := l.anchorAt(snapshot)
	if err := l.rewrite(entries); err != nil {
		return err
	}
	return errors.Join(l.marks.Flush(), l.file.Close())
}

// keepOldFiles gives the log and the snapshot second names, in a new directory.
func keepOldFiles(disk nodes.FS) error {
	if err := disk.Mkdir(damagedDir); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	dir, err := "", fs.ErrExist
	for n := 1; errors.Is(err, fs.ErrExist); n++ {
		dir = fmt.Sprintf("%s/%06d", damagedDir, n)
		err = disk.Mkdir(dir)
	}
	if err != nil {
		return err
	}
	for _, name := range []string{logFile, snapshotFile} {
		if err := disk.Link(name, dir+"/"+name); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return errors.Join(disk.Sync(dir), disk.Sync(damagedDir), disk.Sync("."))
}
