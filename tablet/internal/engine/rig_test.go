package engine

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/storage/entry"
	"github.com/kilnsim/kiln/internal/storage/sstable"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/internal/wal"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
	"github.com/kilnsim/kiln/table"
)

func TestMain(m *testing.M) { testkit.Main(m) }

// A rig does for some tablets what a master and their servers do.
type rig struct {
	memtableSize, memory, blockCache, scanCache int
	memtableAge, majorInterval                  time.Duration
	beforeCommit                                func(context.Context) error

	store countingStore // of the last server
	host  *Host

	mu      sync.Mutex
	schema  *pb.Table
	servers uint64
	states  map[uint64]*pb.Tablet
	tablets []*Tablet
}

func newRig(schema table.Schema) *rig {
	return &rig{
		memtableSize: 1 << 30, memory: 1 << 30, blockCache: 1 << 30, scanCache: 1 << 30,
		memtableAge: 1000 * time.Hour, majorInterval: 1000 * time.Hour,
		beforeCommit: func(context.Context) error { time.Sleep(time.Millisecond); return nil },
		schema:       &pb.Table{Schema: wire.ExportSchema(schema)}, states: map[uint64]*pb.Tablet{},
	}
}

// serve fences the last server, and starts another.
func (r *rig) serve(ctx context.Context, env nodes.Env) (err error) {
	r.mu.Lock()
	r.servers, r.tablets = r.servers+1, nil
	r.mu.Unlock()
	if err := wal.Fence(env.Store, r.servers-1); err != nil {
		return err
	}
	r.store = countingStore{env.Store, new(counts)}
	r.host = &Host{
		Server: r.servers, Store: r.store, Recovery: wal.NewRecovery(env.Store, nil), Files: sstable.NewShared(r.blockCache, r.scanCache), Memory: NewMemory(r.memory),
		MemtableSize: r.memtableSize, MemtableAge: r.memtableAge, MajorInterval: r.majorInterval, BlockSize: 100, MaxFiles: 4,
	}
	r.host.Log, err = wal.Create(wal.Config{Store: env.Store, Server: r.servers, FileSize: 200, FileAge: 1000 * time.Hour, MaxFiles: 1000, Floor: func(floor, _ uint64) uint64 {
		r.mu.Lock()
		defer r.mu.Unlock()
		for _, t := range r.tablets {
			if oldest, needed := t.OldestLogFile(); needed {
				floor = min(floor, oldest)
			}
		}
		return floor
	}})
	if err == nil {
		go r.host.Memory.Run(ctx)
		go func(log *wal.Writer) { _ = log.Run(context.WithoutCancel(ctx)) }(r.host.Log)
	}
	return err
}

// open loads a tablet on the present server. stopped yields the result of its Run.
func (r *rig) open(ctx context.Context, env nodes.Env, id uint64) (t *Tablet, stopped chan error, err error) {
	r.mu.Lock()
	if r.states[id] == nil {
		r.states[id] = &pb.Tablet{Id: id}
	}
	c, state := Config{Host: r.host, Logger: env.Log, Table: r.schema, Grown: func() {}}, proto.CloneOf(r.states[id])
	r.mu.Unlock()
	c.Commit = func(ctx context.Context, contents *pb.Contents) error {
		if err := r.beforeCommit(ctx); err != nil {
			return err
		}
		r.mu.Lock()
		defer r.mu.Unlock()
		r.states[id].Contents = contents
		return nil
	}
	if t, err = Open(ctx, c, state); err != nil {
		return nil, nil, err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.tablets = append(r.tablets, t)
	stopped = make(chan error, 1)
	go func() { stopped <- t.Run(ctx) }()
	return t, stopped, nil
}

// start serves tablet 1 on a new server.
func (r *rig) start(ctx context.Context, t *testing.T, env nodes.Env) *Tablet {
	t.Helper()
	testkit.Must(t, r.serve(ctx, env))
	tablet, _, err := r.open(ctx, env, 1)
	testkit.Must(t, err)
	return tablet
}

// alter makes the next version of the schema, and has some tablets adopt it.
func (r *rig) alter(schema table.Schema, erasure *pb.Erasure, tablets ...*Tablet) (err error) {
	r.mu.Lock()
	next := &pb.Table{Version: r.schema.Version + 1, Schema: wire.ExportSchema(schema), Erasures: r.schema.Erasures}
	if erasure != nil {
		erasure.Version, next.Erasures = next.Version, append(slices.Clip(next.Erasures), erasure)
	}
	r.schema = next
	r.mu.Unlock()
	for _, t := range tablets {
		err = errors.Join(err, t.Adopt(next))
	}
	return err
}

// stop seals and stops a tablet, and returns its state.
func (r *rig) stop(ctx context.Context, t *Tablet) (state *pb.Tablet, err error) {
	if err := t.Seal(ctx); err != nil {
		return nil, err
	}
	contents, err := t.Stop()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.states[t.id].Contents = contents
	return r.states[t.id], err
}

// replace puts new states in the place of old ones.
func (r *rig) replace(old []*pb.Tablet, next ...*pb.Tablet) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, t := range old {
		delete(r.states, t.Id)
	}
	for _, t := range next {
		r.states[t.Id] = t
	}
}

func (r *rig) files(id uint64) []*pb.SSTable {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.states[id].Contents.GetFiles()
}

// onServer runs a test on one simulated node.
func onServer(t *testing.T, test func(context.Context, nodes.Env)) {
	t.Helper()
	testkit.Simulate(t, 1, func(w *sim.World) { testkit.On(w, "server", test) })
}

// A countingStore counts the uses of SSTables, and can hold up their syncs.
type countingStore struct {
	nodes.Store
	*counts
}

type counts struct {
	opens, reads atomic.Int64
	syncDelay    atomic.Int64
}

type countingReader struct {
	nodes.Reader
	*counts
}

type slowWriter struct {
	nodes.Writer
	*counts
}

func (s countingStore) Open(name string) (nodes.Reader, error) {
	r, err := s.Store.Open(name)
	if err != nil || !strings.HasSuffix(name, ".sst") {
		return r, err
	}
	s.opens.Add(1)
	return countingReader{r, s.counts}, nil
}

func (s countingStore) Create(name string) (nodes.Writer, error) {
	w, err := s.Store.Create(name)
	return slowWriter{w, s.counts}, err
}

func (r countingReader) ReadAt(b []byte, offset int64) (int, error) {
	r.reads.Add(1)
	return r.Reader.ReadAt(b, offset)
}

// Sync uses up the delay.
func (w slowWriter) Sync() error {
	time.Sleep(time.Duration(w.syncDelay.Swap(0)))
	return w.Writer.Sync()
}

func families(names ...string) (s table.Schema) {
	for _, name := range names {
		s.Families = append(s.Families, table.Family{Name: name})
	}
	return s
}

func apply(ctx context.Context, t *Tablet, row string, mutations ...table.Mutation) error {
	_, err := t.Write(ctx, "", &pb.WriteRequest{Row: []byte(row), Mutations: wire.ExportMutations(mutations)})
	return err
}

// A query is a read.
type query struct {
	Ranges  []table.Range
	Reverse bool
	Filter  table.Filter
	MaxRows int
}

// run returns the cells of the answer, as text.
func (q query) run(ctx context.Context, t *Tablet) (cells []string, err error) {
	req := &pb.ReadRequest{Reverse: q.Reverse, MaxRows: uint64(q.MaxRows)}
	for _, r := range q.Ranges {
		req.Ranges = append(req.Ranges, wire.ExportRange(r))
	}
	if req.Filter, err = wire.ExportFilter(q.Filter); err != nil {
		return nil, err
	}
	err = t.Read(ctx, "", req, func(page *pb.Page) error {
		rows, err := wire.ParsePage(page.Cells)
		for _, row := range rows {
			cells = append(cells, show(row.Key, row.Cells)...)
		}
		return err
	})
	return cells, err
}

var everything = query{Ranges: []table.Range{{}}}

func show(row string, cells []table.Cell) (lines []string) {
	for _, c := range cells {
		lines = append(lines, fmt.Sprintf("%q %s:%q@%d%s=%q", row, c.Family, c.Qualifier, c.Timestamp, c.Label, c.Value))
	}
	return lines
}

// stored returns the entries of some files as show does, in no order. A marker is a
// cell with a label.
func stored(store nodes.Store, files []*pb.SSTable) (lines []string, _ error) {
	for _, meta := range files {
		data, err := nodes.ReadFile(store, meta.Name)
		if err != nil {
			return nil, err
		}
		r, err := sstable.Open(meta.Name, bytes.NewReader(data), meta.Size, sstable.NewShared(0, 0))
		if err != nil {
			return nil, err
		}
		c := r.Sweep()
		k, err := c.Seek(&entry.Key{})
		for ; k != nil; k, err = c.Next() {
			cell := table.Cell{Family: string(k.Family), Qualifier: string(k.Qualifier), Timestamp: table.Timestamp(k.Timestamp)}
			if cell.Value, err = c.Value(); err != nil {
				break
			} else if k.Kind != entry.Cell {
				cell.Label = "marker"
			}
			lines = append(lines, show(string(k.Row), []table.Cell{cell})...)
		}
		if err != nil {
			return nil, err
		}
	}
	return lines, nil
}
