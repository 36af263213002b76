package raftstore

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/hashicorp/raft"
	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/lock/internal/lockpb"
	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/internal/storage/watermark"
	"github.com/kilnsim/kiln/nodes"
)

// Contents is all that can be read of a replica's disk.
type Contents struct {
	Empty    bool               // no replica has run on the disk
	Snapshot *lockpb.Snapshot   // nil if there is none that can be read
	Entries  []*lockpb.LogEntry // in order of index; damage may have left gaps

	// Damage has at most one error for each file, the log's first. A replica starts only if it is empty.
	Damage []*nodes.CorruptionError

	settings   map[string][]byte
	generation uint64 // the latest that the log or its watermark tells of
}

// MissingLog returns the error for a disk that should have a log and has none.
func MissingLog() *nodes.CorruptionError {
	return &nodes.CorruptionError{File: logFile, Reason: "the file is missing"}
}

// Read returns what a replica has saved, reading on past damage, and changes nothing. It heeds
// the watermark if disk can list a directory. Damage is part of the result, and not an error.
func Read(disk nodes.Opener) (*Contents, error) {
	mark, err := readWatermark(disk)
	if err != nil {
		return nil, err
	}
	c := &Contents{settings: map[string][]byte{}}
	logErr := c.readLog(disk, mark)
	c.generation = max(c.generation, mark.File)
	snapshotErr := c.readSnapshot(disk)

	if errors.Is(snapshotErr, fs.ErrNotExist) {
		if errors.Is(logErr, fs.ErrNotExist) && mark == (watermark.Mark{}) {
			c.Empty = true
			return c, nil
		}
		snapshotErr = nil
	}
	// The snapshot may be of a later term than the log knows of. A deposed leader sends its
	// newest one under its own old term.
	if logErr == nil && snapshotErr == nil {
		snapshotErr = c.checkSnapshotReachesLog()
	}
	for _, err := range []error{record.Needed(logFile, logErr), snapshotErr} {
		if damage, ok := errors.AsType[*nodes.CorruptionError](err); ok {
			c.Damage = append(c.Damage, damage)
		} else if err != nil {
			return nil, err
		}
	}
	return c, nil
}

// readLog takes in every record that can be read, and returns the first thing wrong with the file.
func (c *Contents) readLog(disk nodes.Opener, mark watermark.Mark) error {
	data, err := nodes.ReadFile(disk, logFile)
	if err != nil {
		return err
	}
	records, end, damage := record.Parse(logFile, data)
	if damage != nil {
		records, _ = record.Salvage(logFile, data)
	}
	note := func(offset int64, format string, args ...any) {
		if damage == nil {
			damage = &nodes.CorruptionError{File: logFile, Offset: offset, Reason: fmt.Sprintf(format, args...)}
		}
	}
	var initialEntries uint64
	for _, r := range records {
		var step lockpb.LogRecord
		if err := proto.Unmarshal(r.Payload, &step); err != nil {
			note(r.Offset, "%v", err)
			continue
		}
		if r.Offset == 0 {
			c.generation, initialEntries = step.Generation, step.InitialEntries
		}
		c.add(&step)
	}
	switch {
	case len(records) == 0:
		note(0, "the first record is cut short or fails its checksum")
	case c.generation < mark.File:
		note(0, "the file is an old copy: it is of generation %d, and generation %d was durable", c.generation, mark.File)
	case c.generation == mark.File && end < mark.Size:
		note(end, "the records end here, but the file was durable up to byte %d", mark.Size)
	case uint64(len(c.Entries)) < initialEntries:
		note(end, "the records end here, after %d entries, but the file was made with %d", len(c.Entries), initialEntries)
	}
	if damage == nil {
		c.dropEntriesBeforeGap()
	}
	return damage
}

func (c *Contents) add(step *lockpb.LogRecord) {
	for _, e := range step.Entries {
		keep := len(c.Entries)
		for keep > 0 && c.Entries[keep-1].Index >= e.Index {
			keep--
		}
		c.Entries = append(c.Entries[:keep], e)
	}
	for _, s := range step.Settings {
		c.settings[string(s.Key)] = s.Value
	}
}

// dropEntriesBeforeGap does to a sound log what [Log.apply] did when it was written.
func (c *Contents) dropEntriesBeforeGap() {
	for i, e := range slices.Backward(c.Entries) {
		if i > 0 && c.Entries[i-1].Index != e.Index-1 {
			c.Entries = c.Entries[i:]
			return
		}
	}
}

func (c *Contents) readSnapshot(disk nodes.Opener) error {
	data, err := nodes.ReadFile(disk, snapshotFile)
	if err != nil {
		return err
	}
	records, damage := record.ParseWhole(snapshotFile, data)
	if damage != nil {
		if records, _ = record.Salvage(snapshotFile, data); len(records) == 0 {
			return damage
		}
	}
	snapshot := new(lockpb.Snapshot)
	if err := proto.Unmarshal(records[0].Payload, snapshot); err != nil {
		return &nodes.CorruptionError{File: snapshotFile, Reason: err.Error()}
	}
	c.Snapshot = snapshot
	return damage
}

// checkSnapshotReachesLog finds a snapshot that is missing, or an old copy.
func (c *Contents) checkSnapshotReachesLog() error {
	if len(c.Entries) == 0 {
		return nil
	}
	first := c.Entries[0]
	needed := first.Index - 1
	if raft.LogType(first.Type) == raft.LogNoop && needed > 0 { // it may stand in for a snapshot's last entry
		needed++
	}
	switch {
	case c.Snapshot.GetIndex() >= needed:
		return nil
	case c.Snapshot == nil:
		return &nodes.CorruptionError{File: snapshotFile, Reason: fmt.Sprintf("the file is missing, and the log begins at entry %d", first.Index)}
	}
	return &nodes.CorruptionError{
		File: snapshotFile, Reason: fmt.Sprintf("the file is an old copy: it ends at entry %d, and the log begins at entry %d", c.Snapshot.Index, first.Index),
	}
}

// Tail returns the entries that follow the snapshot. A log that contradicts the snapshot has none.
func (c *Contents) Tail() []*lockpb.LogEntry {
	index, term := c.Snapshot.GetIndex(), c.Snapshot.GetTerm()
	for i, e := range c.Entries {
		switch {
		case e.Index == index && e.Term != term:
			return nil
		case e.Index > index:
			return c.Entries[i:]
		}
	}
	return nil
}
