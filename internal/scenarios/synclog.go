package scenarios

import (
	"path"
	"strings"
	"sync"
	"time"

	"github.com/kilnsim/kiln/internal/scenarios/workload"
	"github.com/kilnsim/kiln/nodes"
)

// raftLog is the file on a lock replica's disk that it appends to.
const raftLog = "raft.log"

// A syncLog remembers what the members wrote to their logs and when it became durable, so
// that the run can tell what a fault destroyed. It only listens.
type syncLog struct {
	now func() time.Duration

	mu    sync.Mutex
	files []*writtenFile // in order of creation
}

// A writtenFile is a log file as it would be without damage.
type writtenFile struct {
	node, name string
	created    time.Duration
	data       []byte
	syncs      []syncPoint
}

// A syncPoint is a sync that succeeded, and how many bytes were durable after it.
type syncPoint struct {
	size int64
	at   time.Duration
}

// watch returns env with its commit logs and its Raft log recorded.
func (l *syncLog) watch(env nodes.Env) nodes.Env {
	env.Store, env.Disk = watchedStore{env.Store, l, env.Name}, watchedDisk{env.Disk, l, env.Name}
	return env
}

func (l *syncLog) add(node, name string, out nodes.Writer) nodes.Writer {
	l.mu.Lock()
	defer l.mu.Unlock()
	f := &writtenFile{node: node, name: name, created: l.now()}
	l.files = append(l.files, f)
	return watchedWriter{out, l, f}
}

type watchedStore struct {
	nodes.Store
	log  *syncLog
	node string
}

func (s watchedStore) Create(name string) (nodes.Writer, error) {
	out, err := s.Store.Create(name)
	if err == nil && workload.IsOnlyCopy(name) && path.Ext(name) == ".log" {
		out = s.log.add(s.node, name, out)
	}
	return out, err
}

type watchedDisk struct {
	nodes.FS
	log  *syncLog
	node string
}

// Create allows for a Raft log being made under a temporary name.
func (d watchedDisk) Create(name string) (nodes.Writer, error) {
	out, err := d.FS.Create(name)
	if err == nil && strings.TrimSuffix(name, ".tmp") == raftLog {
		out = d.log.add(d.node, raftLog, out)
	}
	return out, err
}

type watchedWriter struct {
	nodes.Writer
	log  *syncLog
	file *writtenFile
}

func (w watchedWriter) Write(b []byte) (int, error) {
	n, err := w.Writer.Write(b)
	w.log.mu.Lock()
	defer w.log.mu.Unlock()
	w.file.data = append(w.file.data, b[:n]...)
	return n, err
}

func (w watchedWriter) Sync() error {
	if err := w.Writer.Sync(); err != nil {
		return err
	}
	w.log.mu.Lock()
	defer w.log.mu.Unlock()
	w.file.syncs = append(w.file.syncs, syncPoint{int64(len(w.file.data)), w.log.now()})
	return nil
}

// Full implements [nodes.Filling].
func (w watchedWriter) Full() bool {
	filling, ok := w.Writer.(nodes.Filling)
	return ok && filling.Full()
}
