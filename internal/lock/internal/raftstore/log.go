// Package raftstore keeps a Raft replica's log, votes and snapshot on a node's disk.
package raftstore

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"
	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/lock/internal/lockpb"
	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/internal/storage/watermark"
	"github.com/kilnsim/kiln/nodes"
)

const logFile = "raft.log"

// errNotFound is the stable store's missing key. Raft recognises it by its text.
var errNotFound = errors.New("not found")

// A Log is a raft.LogStore and raft.StableStore in one file of records (package
// record), each a lockpb.LogRecord that adds to those before it. Opening the log or
// deleting from it replaces the file atomically, with one of the next generation. A
// watermark says how much of which generation is durable. Snapshots keep the log
// short, so all of it is also in memory.
type Log struct {
	disk   nodes.FS
	onFail func(error)

	marks         *watermark.Recorder
	stopRecording func()

	writing    sync.Mutex // held across file operations
	file       nodes.Writer
	generation uint64
	size       int64
	failed     error
	anchor     uint64 // the index of the newest snapshot

	syncs     syncTimes
	busySince atomic.Pointer[time.Time] // nil between writes

	mu       sync.RWMutex // writers of the fields below hold writing too
	entries  []*lockpb.LogEntry
	settings map[string][]byte
}

// Open opens the log and the snapshot on a disk. If the disk is new, it calls bootstrap to
// fill the log, and saves the result in one step. After a failed write the log calls onFail
// and takes no more.
//
// If anything that was durable is gone, Open returns a [nodes.CorruptionError] and leaves
// the disk as it is.
func Open(disk nodes.FS, bootstrap func(*Log, *Snapshots) error, onFail func(error)) (*Log, *Snapshots, error) {
	found, err := Read(disk)
	if err != nil {
		return nil, nil, err
	}
	if len(found.Damage) > 0 {
		return nil, nil, found.Damage[0]
	}
	l := newLog(disk, found.generation, onFail)
	l.apply(&lockpb.LogRecord{Entries: found.Entries})
	maps.Copy(l.settings, found.settings)
	snapshots := &Snapshots{disk: disk, newest: found.Snapshot, log: l}
	switch {
	case found.Empty:
		err = bootstrap(l, snapshots)
	case found.Snapshot != nil:
		// A killed process may have renamed the snapshot into place without syncing, and
		// the new log is about to rely on it.
		err = disk.Sync(".")
		l.entries, _ = l.anchorAt(found.Snapshot)
	}
	began := time.Now()
	if err == nil {
		err = l.rewrite(l.entries)
	}
	if err != nil {
		return nil, nil, err
	}
	l.syncs.reset(time.Since(began) / 2) // that synced the file and its directory
	if err := l.marks.Flush(); err != nil {
		return nil, nil, errors.Join(err, l.file.Close())
	}
	l.startRecording()
	return l, snapshots, nil
}

// newLog returns an empty log with no file. Its first file will be of a later generation.
func newLog(disk nodes.FS, generation uint64, onFail func(error)) *Log {
	return &Log{disk: disk, onFail: onFail, generation: generation, marks: newRecorder(disk), settings: map[string][]byte{}}
}

// apply keeps the entries contiguous. Those before a gap may never have been
// committed, and must not be offered to a follower as if they had.
func (l *Log) apply(step *lockpb.LogRecord) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, e := range step.Entries {
		at, ok := l.position(e.Index)
		if !ok && at != uint64(len(l.entries)) {
			at = 0
		}
		l.entries = append(l.entries[:at], e)
	}
	for _, s := range step.Settings {
		l.settings[string(s.Key)] = s.Value
	}
}

// position returns where in entries the index is or would be.
func (l *Log) position(index uint64) (at uint64, present bool) {
	if len(l.entries) == 0 {
		return 0, false
	}
	at = index - l.entries[0].Index
	return at, at < uint64(len(l.entries))
}

// write runs one change of the file.
func (l *Log) write(change func() error) error { return l.writeDespite(nil, change) }

// writeDespite goes ahead if the log has failed only with the given error.
func (l *Log) writeDespite(harmless error, change func() error) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	if !errors.Is(l.failed, harmless) && l.failed != nil {
		return l.failed
	}
	l.busySince.Store(new(time.Now()))
	defer l.busySince.Store(nil)
	if err := change(); err != nil {
		l.failed = fmt.Errorf("writing %s: %w", logFile, err)
		l.onFail(l.failed)
		return l.failed
	}
	return nil
}

// Busy returns how long the write in progress has taken, or 0 if there is none.
func (l *Log) Busy() time.Duration {
	if since := l.busySince.Load(); since != nil {
		return time.Since(*since)
	}
	return 0
}

func (l *Log) append(step *lockpb.LogRecord) error {
	// Raft panics if it cannot save a term, and may meet a new one before it has been restarted.
	var harmless error
	if len(step.Entries) == 0 {
		harmless = ErrReopen
	}
	return l.writeDespite(harmless, func() error {
		if l.file != nil { // nil while bootstrapping
			payload, err := proto.Marshal(step)
			if err != nil {
				return err
			}
			n, err := l.file.Write(record.Append(nil, logFile, l.size, payload))
			if err != nil {
				return err
			}
			l.size += int64(n)
			began := time.Now()
			if err := l.file.Sync(); err != nil {
				return err
			}
			l.syncs.add(time.Since(began))
			l.marks.Advance(watermark.Mark{File: l.generation, Size: l.size})
			if err := l.marks.CatchUp(); err != nil {
				return err
			}
		}
		l.apply(step)
		return nil
	})
}

// rewrite replaces the file. Each entry gets a record of its own, so that damage to one
// leaves the others readable. The caller flushes the watermark, once appends can go on.
func (l *Log) rewrite(entries []*lockpb.LogEntry) error {
	first := &lockpb.LogRecord{Generation: l.generation + 1, InitialEntries: uint64(len(entries))}
	for _, key := range slices.Sorted(maps.Keys(l.settings)) {
		first.Settings = append(first.Settings, &lockpb.Setting{Key: []byte(key), Value: l.settings[key]})
	}
	steps := []*lockpb.LogRecord{first}
	for i := range entries {
		steps = append(steps, &lockpb.LogRecord{Entries: entries[i : i+1]})
	}
	var data []byte
	for _, step := range steps {
		payload, err := proto.Marshal(step)
		if err != nil {
			return err
		}
		data = record.Append(data, logFile, int64(len(data)), payload)
	}
	file, err := nodes.ReplaceAndAppend(l.disk, logFile, data)
	if err != nil {
		return err
	}
	if l.file != nil {
		l.file.Close()
	}
	l.file, l.generation, l.size = file, first.Generation, int64(len(data))
	l.marks.Advance(watermark.Mark{File: l.generation, Size: l.size})
	l.mu.Lock()
	defer l.mu.Unlock()
	l.entries = entries
	return nil
}

// Close makes the watermark exact, and closes the file. Everything in it is already durable.
func (l *Log) Close() error {
	l.stopRecording()
	return errors.Join(l.marks.Flush(), l.file.Close())
}

// FirstIndex implements raft.LogStore.
func (l *Log) FirstIndex() (uint64, error) {
	first, _ := l.bounds()
	return first, nil
}

// LastIndex implements raft.LogStore.
func (l *Log) LastIndex() (uint64, error) {
	_, last := l.bounds()
	return last, nil
}

func (l *Log) bounds() (first, last uint64) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	if len(l.entries) == 0 {
		return 0, 0
	}
	return l.entries[0].Index, l.entries[len(l.entries)-1].Index
}

// GetLog implements raft.LogStore.
func (l *Log) GetLog(index uint64, out *raft.Log) error {
	l.mu.RLock()
	defer l.mu.RUnlock()
	at, ok := l.position(index)
	if !ok {
		return raft.ErrLogNotFound
	}
	e := l.entries[at]
	*out = raft.Log{Index: e.Index, Term: e.Term, Type: raft.LogType(e.Type), Data: e.Data, Extensions: e.Extensions}
	return nil
}

// StoreLog implements raft.LogStore.
func (l *Log) StoreLog(entry *raft.Log) error { return l.StoreLogs([]*raft.Log{entry}) }

// StoreLogs implements raft.LogStore.
func (l *Log) StoreLogs(entries []*raft.Log) error {
	var step lockpb.LogRecord
	for _, e := range entries {
		step.Entries = append(step.Entries,
			&lockpb.LogEntry{Index: e.Index, Term: e.Term, Type: uint32(e.Type), Data: e.Data, Extensions: e.Extensions})
	}
	return l.append(&step)
}

// DeleteRange implements raft.LogStore, for the prefixes and suffixes that Raft deletes.
// It spares the anchor.
func (l *Log) DeleteRange(first, last uint64) error {
	return l.flushAfter(l.write(func() error {
		return l.rewrite(slices.DeleteFunc(slices.Clone(l.entries), func(e *lockpb.LogEntry) bool {
			return first <= e.Index && e.Index <= last && e.Index != l.anchor
		}))
	}))
}

// Set implements raft.StableStore.
func (l *Log) Set(key, value []byte) error {
	return l.append(&lockpb.LogRecord{Settings: []*lockpb.Setting{{Key: key, Value: value}}})
}

// Get implements raft.StableStore.
func (l *Log) Get(key []byte) ([]byte, error) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	value, ok := l.settings[string(key)]
	if !ok {
		return nil, errNotFound
	}
	return value, nil
}

// SetUint64 implements raft.StableStore.
func (l *Log) SetUint64(key []byte, value uint64) error {
	return l.Set(key, binary.AppendUvarint(nil, value))
}

// GetUint64 implements raft.StableStore.
func (l *Log) GetUint64(key []byte) (uint64, error) {
	encoded, err := l.Get(key)
	value, _ := binary.Uvarint(encoded)
	return value, err
}
