package kv

import (
	"encoding/json"
	"errors"
	"io/fs"
	"maps"
	"slices"
	"strconv"
	"sync"

	"github.com/hashicorp/raft"

	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/nodes"
)

const logFile = "log"

// errNotFound is the stable store's missing key. Raft knows it by its text.
var errNotFound = errors.New("not found")

// logStore is a raft.LogStore and raft.StableStore that does what it is told and no
// more. It is a file of changes, each synced before it is seen, and is rewritten
// when it is opened and after an error.
type logStore struct {
	disk     nodes.FS
	observer Observer

	writing sync.Mutex // held across file operations
	file    nodes.Writer
	size    int64
	spoiled bool    // by a failed write, so that nothing may be appended
	batch   *change // collects changes during atomically

	mu       sync.RWMutex
	entries  map[uint64]*raft.Log
	settings map[string][]byte
}

// A change is one record of the file.
type change struct {
	DeleteFrom, DeleteTo uint64            `json:",omitempty"`
	Entries              []*raft.Log       `json:",omitempty"`
	Settings             map[string][]byte `json:",omitempty"`
}

func openLog(disk nodes.FS, o Observer) (*logStore, error) {
	l := &logStore{disk: disk, observer: o, entries: map[uint64]*raft.Log{}, settings: map[string][]byte{}}
	data, err := nodes.ReadFile(disk, logFile)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	records, _, err := record.Parse(logFile, data)
	if err != nil {
		return nil, err
	}
	for _, r := range records {
		var c change
		if err := json.Unmarshal(r.Payload, &c); err != nil {
			return nil, err
		}
		l.apply(c)
	}
	return l, l.rewrite()
}

// rewrite replaces the file with one record of all that is in memory.
func (l *logStore) rewrite() error {
	whole := change{Settings: l.settings}
	for _, index := range slices.Sorted(maps.Keys(l.entries)) {
		whole.Entries = append(whole.Entries, l.entries[index])
	}
	data, err := whole.encode(0)
	if err != nil {
		return err
	}
	file, err := nodes.ReplaceAndAppend(l.disk, logFile, data)
	if err != nil {
		return err
	}
	if l.file != nil {
		l.file.Close()
	}
	l.file, l.size, l.spoiled = file, int64(len(data)), false
	return nil
}

func (c change) encode(offset int64) ([]byte, error) {
	payload, err := json.Marshal(c)
	return record.Append(nil, logFile, offset, payload), err
}

func (l *logStore) apply(c change) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if c.DeleteTo > 0 {
		maps.DeleteFunc(l.entries, func(index uint64, _ *raft.Log) bool { return c.DeleteFrom <= index && index <= c.DeleteTo })
	}
	for _, e := range c.Entries {
		l.entries[e.Index] = e
	}
	maps.Copy(l.settings, c.Settings)
}

// write makes c durable. If it fails, c is forgotten, unless the node
// crashes before the next write.
func (l *logStore) write(c change) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	if l.batch != nil {
		l.batch.Entries = append(l.batch.Entries, c.Entries...)
		maps.Copy(l.batch.Settings, c.Settings)
		return nil
	}
	if err := l.append(c); err != nil {
		l.spoiled = true
		return err
	}
	l.apply(c)
	for _, e := range c.Entries {
		l.observer.Stored(e)
	}
	return nil
}

func (l *logStore) append(c change) error {
	if l.spoiled {
		if err := l.rewrite(); err != nil {
			return err
		}
	}
	data, err := c.encode(l.size)
	if err != nil {
		return err
	}
	if _, err := l.file.Write(data); err != nil {
		return err
	}
	l.size += int64(len(data))
	return l.file.Sync()
}

// atomically makes one record of what fill adds. Nothing else may be using the store.
func (l *logStore) atomically(fill func() error) error {
	batch := change{Settings: map[string][]byte{}}
	l.batch = &batch
	err := fill()
	l.batch = nil
	if err != nil {
		return err
	}
	return l.write(batch)
}

// close loses nothing, since every change has been synced.
func (l *logStore) close() {
	l.writing.Lock()
	defer l.writing.Unlock()
	l.file.Close()
}

func (l *logStore) FirstIndex() (uint64, error) { return l.end(slices.Min), nil }
func (l *logStore) LastIndex() (uint64, error)  { return l.end(slices.Max), nil }

func (l *logStore) end(pick func([]uint64) uint64) uint64 {
	l.mu.RLock()
	defer l.mu.RUnlock()
	if len(l.entries) == 0 {
		return 0
	}
	return pick(slices.Collect(maps.Keys(l.entries)))
}

func (l *logStore) GetLog(index uint64, out *raft.Log) error {
	l.mu.RLock()
	defer l.mu.RUnlock()
	e, ok := l.entries[index]
	if !ok {
		return raft.ErrLogNotFound
	}
	*out = *e
	return nil
}

func (l *logStore) StoreLog(e *raft.Log) error          { return l.StoreLogs([]*raft.Log{e}) }
func (l *logStore) StoreLogs(entries []*raft.Log) error { return l.write(change{Entries: entries}) }

func (l *logStore) DeleteRange(from, to uint64) error {
	return l.write(change{DeleteFrom: from, DeleteTo: to})
}

func (l *logStore) Set(key, value []byte) error {
	return l.write(change{Settings: map[string][]byte{string(key): value}})
}

func (l *logStore) Get(key []byte) ([]byte, error) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	value, ok := l.settings[string(key)]
	if !ok {
		return nil, errNotFound
	}
	return value, nil
}

func (l *logStore) SetUint64(key []byte, value uint64) error {
	return l.Set(key, strconv.AppendUint(nil, value, 10))
}

func (l *logStore) GetUint64(key []byte) (uint64, error) {
	text, err := l.Get(key)
	if err != nil {
		return 0, err
	}
	return strconv.ParseUint(string(text), 10, 64)
}
