// Package raftstore keeps a Raft replica's log, votes and snapshot on a node's disk.
package raftstore

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"
	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/lock/internal/lockpb"
	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/nodes"
)

const logFile = "raft.log"

// errNotFound is the stable store's missing key. Raft recognises it by its text.
var errNotFound = errors.New("not found")

// A Log is a raft.LogStore and raft.StableStore in one file of records (package
// record), each a lockpb.LogRecord. The first holds the whole state; each later
// one adds to it. Opening the log or deleting from it replaces the file
// atomically. Snapshots keep the log short, so all of it is also in memory.
type Log struct {
	disk   nodes.FS
	onFail func(error)

	writing sync.Mutex // held across file operations
	file    nodes.Writer
	size    int64
	failed  error
	anchor  uint64 // the index of the newest snapshot

	busySince atomic.Pointer[time.Time] // nil between writes

	mu       sync.RWMutex // writers of the fields below hold writing too
	entries  []*lockpb.LogEntry
	settings map[string][]byte
}

// OpenLog opens the log on disk. If there is none, it calls bootstrap to fill a
// new one, and saves the result in one step. After a failed write the log calls
// onFail and takes no more.
func OpenLog(disk nodes.FS, bootstrap func(*Log) error, onFail func(error)) (*Log, error) {
	l := &Log{disk: disk, onFail: onFail, settings: map[string][]byte{}}
	data, err := nodes.ReadFile(disk, logFile)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		err = bootstrap(l)
	case err == nil:
		err = l.load(data)
	}
	if err == nil {
		err = l.rewrite(l.entries)
	}
	return l, err
}

func (l *Log) load(data []byte) error {
	records, _, err := record.Parse(logFile, data)
	if err != nil {
		return err
	}
	if len(records) == 0 {
		return &nodes.CorruptionError{File: logFile, Reason: "the first record is cut short or fails its checksum"}
	}
	for _, r := range records {
		var step lockpb.LogRecord
		if err := proto.Unmarshal(r.Payload, &step); err != nil {
			return &nodes.CorruptionError{File: logFile, Offset: r.Offset, Reason: err.Error()}
		}
		l.apply(&step)
	}
	return nil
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
			if err := l.file.Sync(); err != nil {
				return err
			}
		}
		l.apply(step)
		return nil
	})
}

func (l *Log) rewrite(entries []*lockpb.LogEntry) error {
	whole := &lockpb.LogRecord{Entries: entries}
	for _, key := range slices.Sorted(maps.Keys(l.settings)) {
		whole.Settings = append(whole.Settings, &lockpb.Setting{Key: []byte(key), Value: l.settings[key]})
	}
	payload, err := proto.Marshal(whole)
	if err != nil {
		return err
	}
	data := record.Append(nil, logFile, 0, payload)
	file, err := nodes.ReplaceAndAppend(l.disk, logFile, data)
	if err != nil {
		return err
	}
	if l.file != nil {
		l.file.Close()
	}
	l.file, l.size = file, int64(len(data))
	l.mu.Lock()
	defer l.mu.Unlock()
	l.entries = entries
	return nil
}

// Close closes the file. Everything in it is already durable.
func (l *Log) Close() error { return l.file.Close() }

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
	return l.write(func() error {
		return l.rewrite(slices.DeleteFunc(slices.Clone(l.entries), func(e *lockpb.LogEntry) bool {
			return first <= e.Index && e.Index <= last && e.Index != l.anchor
		}))
	})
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
