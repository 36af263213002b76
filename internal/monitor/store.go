package monitor

import (
	"errors"
	"io"
	"io/fs"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/nodes"
)

type storeMeters struct{ logs, sstables fileMeters }

// fileMeters are those of one kind of file.
type fileMeters struct {
	read, written, failures prometheus.Counter
	reads, syncs            prometheus.Observer
}

func newStoreMeters(with promauto.Factory) *storeMeters {
	counter := func(name, help string) *prometheus.CounterVec {
		return with.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, []string{"kind"})
	}
	histogram := func(name, help string) *prometheus.HistogramVec {
		return with.NewHistogramVec(prometheus.HistogramOpts{Name: name, Help: help, Buckets: latencies}, []string{"kind"})
	}
	read := counter("kiln_store_read_bytes_total", "Bytes read from the store.")
	written := counter("kiln_store_written_bytes_total", "Bytes written to the store.")
	failures := counter("kiln_store_errors_total", "Failures to create, write, sync, open or read a file of the store.")
	reads := histogram("kiln_store_read_duration_seconds", "Time for one read from the store.")
	syncs := histogram("kiln_store_sync_duration_seconds", "Time to make what was written durable.")
	of := func(kind string) fileMeters {
		return fileMeters{
			read.WithLabelValues(kind), written.WithLabelValues(kind), failures.WithLabelValues(kind),
			reads.WithLabelValues(kind), syncs.WithLabelValues(kind),
		}
	}
	return &storeMeters{logs: of("log"), sstables: of("sstable")}
}

// of returns nil for a file that is neither kind.
func (m *storeMeters) of(name string) *fileMeters {
	switch dir, _, _ := strings.Cut(name, "/"); dir {
	case metadata.LogsDir:
		return &m.logs
	case metadata.SSTablesDir:
		return &m.sstables
	}
	return nil
}

// note counts an error, unless it is an answer.
func (m *fileMeters) note(err error) error {
	if m != nil && err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, fs.ErrNotExist) {
		m.failures.Inc()
	}
	return err
}

type meteredStore struct {
	nodes.Store
	meters *storeMeters
}

func (s meteredStore) Create(name string) (nodes.Writer, error) {
	m := s.meters.of(name)
	w, err := s.Store.Create(name)
	if m.note(err) != nil || m == nil {
		return w, err
	}
	return meteredWriter{w, m}, nil
}

func (s meteredStore) Open(name string) (nodes.Reader, error) {
	m := s.meters.of(name)
	r, err := s.Store.Open(name)
	if m.note(err) != nil || m == nil {
		return r, err
	}
	return meteredReader{r, m}, nil
}

type meteredWriter struct {
	nodes.Writer
	meters *fileMeters
}

func (w meteredWriter) Write(p []byte) (int, error) {
	n, err := w.Writer.Write(p)
	w.meters.written.Add(float64(n))
	return n, w.meters.note(err)
}

func (w meteredWriter) Sync() error {
	began := time.Now()
	err := w.Writer.Sync()
	w.meters.syncs.Observe(time.Since(began).Seconds())
	return w.meters.note(err)
}

// Full passes on [nodes.Filling], by which a log in a bucket knows when to roll.
func (w meteredWriter) Full() bool {
	filling, ok := w.Writer.(nodes.Filling)
	return ok && filling.Full()
}

type meteredReader struct {
	nodes.Reader
	meters *fileMeters
}

func (r meteredReader) ReadAt(p []byte, offset int64) (int, error) {
	began := time.Now()
	n, err := r.Reader.ReadAt(p, offset)
	r.meters.reads.Observe(time.Since(began).Seconds())
	r.meters.read.Add(float64(n))
	return n, r.meters.note(err)
}
