package engine

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"
	"pgregory.net/rapid"

	"github.com/kilnsim/kiln/codec"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
	"github.com/kilnsim/kiln/table"
	"github.com/kilnsim/kiln/tablet/internal/wal"
)

func TestMain(m *testing.M) { sim.Main(m) }

// A bench keeps one tablet's state across the servers that open it.
type bench struct {
	config Config
	mu     sync.Mutex
	state  *pb.Tablet
	commit func(context.Context) error // runs before each commit
}

func newBench(memtableSize, maxFiles int) *bench {
	return &bench{
		config: Config{MemtableSize: memtableSize, BlockSize: 40, MaxFiles: maxFiles},
		state:  &pb.Tablet{Id: 1},
		commit: func(context.Context) error { time.Sleep(time.Millisecond); return nil },
	}
}

// open does what a master and a new server do. stopped yields Run's result.
func (b *bench) open(ctx context.Context, env nodes.Env) (t *Tablet, stopped chan error, err error) {
	b.mu.Lock()
	b.config.Server++
	c, state := b.config, proto.CloneOf(b.state)
	b.mu.Unlock()
	if state.Redo != nil {
		if err := wal.Fence(env.Store, state.Redo.Server); err != nil {
			return nil, nil, err
		}
	}
	c.Store, c.Logger, c.Compressor = env.Store, env.Log, new(codec.Compressor)
	c.Commit = func(ctx context.Context, files []*pb.SSTable, redo *pb.RedoPoint) error {
		if err := b.commit(ctx); err != nil {
			return err
		}
		b.mu.Lock()
		defer b.mu.Unlock()
		b.state.Files, b.state.Redo = files, redo
		return nil
	}
	c.Log, err = wal.Create(wal.Config{Store: env.Store, Server: c.Server, FileSize: 200, Floor: func(next uint64) uint64 {
		if oldest, needed := t.OldestLogFile(); needed {
			return oldest
		}
		return next
	}})
	if err == nil {
		t, err = Open(ctx, c, state)
	}
	if err != nil {
		return nil, nil, err
	}
	stopped = make(chan error, 1)
	go func() { _ = c.Log.Run(context.WithoutCancel(ctx)) }()
	go func() { stopped <- t.Run(ctx) }()
	return t, stopped, nil
}

type cellKey struct {
	row, family, qualifier string
	timestamp              int64
}

// A model is a tablet with no files, log or markers.
type model map[cellKey]string

func (m model) apply(req *pb.WriteRequest) {
	for _, mu := range req.Mutations {
		k := cellKey{string(req.Row), mu.Family, string(mu.Qualifier), mu.Timestamp}
		if mu.Kind == pb.Mutation_KIND_SET {
			m[k] = string(mu.Value)
			continue
		}
		maps.DeleteFunc(m, func(c cellKey, _ string) bool {
			return c.row == k.row && (mu.Kind == pb.Mutation_KIND_DELETE_ROW ||
				c.family == k.family && (mu.Kind == pb.Mutation_KIND_DELETE_FAMILY || c.qualifier == k.qualifier))
		})
	}
}

func (m model) read(req *pb.ReadRequest) (cells []string) {
	versions := map[cellKey]uint32{}
	for _, k := range slices.SortedFunc(maps.Keys(m), func(a, b cellKey) int {
		return cmp.Or(cmp.Compare(a.row, b.row), cmp.Compare(a.family, b.family), cmp.Compare(a.qualifier, b.qualifier), cmp.Compare(b.timestamp, a.timestamp))
	}) {
		column := cellKey{k.row, k.family, k.qualifier, 0}
		versions[column]++
		if (table.Range{Start: string(req.Start), End: string(req.End)}).Contains(k.row) && (req.MaxVersions == 0 || versions[column] <= req.MaxVersions) {
			cells = append(cells, fmt.Sprintf("%q %s:%q@%d=%s", k.row, k.family, k.qualifier, k.timestamp, m[k]))
		}
	}
	return cells
}

func readAll(t *Tablet, req *pb.ReadRequest) (cells []string, err error) {
	for req = proto.CloneOf(req); ; {
		reply, err := t.Read(req)
		for _, r := range reply.GetRows() {
			for _, c := range r.Cells {
				cells = append(cells, fmt.Sprintf("%q %s:%q@%d=%s", r.Key, c.Family, c.Qualifier, c.Timestamp, c.Value))
			}
			req.Start = append(slices.Clone(r.Key), 0)
		}
		if !reply.GetMore() {
			return cells, err
		}
	}
}

// A life is what one server does before it loses power: a write, then a read, and so on.
type life struct {
	Writes []*pb.WriteRequest
	Reads  []*pb.ReadRequest
	Linger time.Duration
}

func drawLife(t *rapid.T) (l life) {
	bytesOf := func(label string, choices ...string) []byte { return []byte(rapid.SampledFrom(choices).Draw(t, label)) }
	rows := []string{"a", "a\x00", "a\x00\xff", "\xff"}
	for range rapid.IntRange(0, 30).Draw(t, "steps") {
		w := &pb.WriteRequest{Row: bytesOf("row", rows...)}
		for range rapid.IntRange(1, 3).Draw(t, "mutations") {
			m := &pb.Mutation{Kind: pb.Mutation_Kind(4 - max(rapid.IntRange(-6, 3).Draw(t, "kind"), 0))}
			if m.Kind >= pb.Mutation_KIND_DELETE_FAMILY {
				m.Family = string(bytesOf("family", "f", "ff"))
			}
			if m.Kind >= pb.Mutation_KIND_DELETE_COLUMN {
				m.Qualifier = bytesOf("qualifier", "", "q")
			}
			if m.Kind == pb.Mutation_KIND_SET {
				m.Timestamp, m.Value = rapid.Int64Range(0, 3).Draw(t, "timestamp"), fmt.Append(nil, rapid.Uint16().Draw(t, "value"))
			}
			w.Mutations = append(w.Mutations, m)
		}
		l.Writes = append(l.Writes, w)
		l.Reads = append(l.Reads, &pb.ReadRequest{
			Start: bytesOf("start", "", "", "a\x00", "b"), End: bytesOf("end", "", "", "a\x00", "\xff"),
			MaxRows: rapid.Uint32Range(0, 2).Draw(t, "page"), MaxVersions: rapid.Uint32Range(0, 2).Draw(t, "versions"),
		})
	}
	l.Linger = time.Duration(rapid.IntRange(0, 30).Draw(t, "linger")) * time.Millisecond
	return l
}

func (l life) run(ctx context.Context, t *Tablet, m model) error {
	compare := func(req *pb.ReadRequest) error {
		if got, err := readAll(t, req); err != nil || !slices.Equal(got, m.read(req)) {
			return errors.Join(err, fmt.Errorf("reading %v gave\n%q, want\n%q", req, got, m.read(req)))
		}
		return nil
	}
	err := compare(&pb.ReadRequest{})
	for i := 0; err == nil && i < len(l.Writes); i++ {
		m.apply(l.Writes[i])
		if _, err = t.Write(ctx, proto.CloneOf(l.Writes[i])); err == nil {
			err = compare(l.Reads[i])
		}
	}
	time.Sleep(l.Linger)
	return err
}

func TestTabletMatchesModelThroughCrashes(t *testing.T) {
	testkit.Check(t, func(t *rapid.T) {
		b := newBench(rapid.IntRange(1, 2000).Draw(t, "memtable size"), rapid.IntRange(1, 4).Draw(t, "max files"))
		lives := append(rapid.SliceOfN(rapid.Custom(drawLife), 2, 5).Draw(t, "lives"), life{})
		var err error
		testkit.Simulate(t, rapid.Uint64().Draw(t, "seed"), func(w *sim.World) {
			m := model{}
			for i := 0; err == nil && i < len(lives); i++ {
				testkit.On(w, fmt.Sprint("server-", i), func(ctx context.Context, env nodes.Env) {
					var tablet *Tablet
					if tablet, _, err = b.open(ctx, env); err == nil {
						err = lives[i].run(ctx, tablet, m)
					}
				}).PowerOff()
			}
		})
		testkit.Must(t, err)
	})
}

func set(ctx context.Context, t *Tablet, row string) error {
	_, err := t.Write(ctx, &pb.WriteRequest{Row: []byte(row), Mutations: []*pb.Mutation{{Kind: pb.Mutation_KIND_SET, Family: "f", Value: make([]byte, 100)}}})
	return err
}

// stalled opens a tablet whose commits hang until its context ends.
func stalled(ctx context.Context, t *testing.T, env nodes.Env) (*Tablet, chan error) {
	t.Helper()
	b := newBench(200, 4)
	opened := false
	b.commit = func(ctx context.Context) error {
		if !opened {
			opened = true
			return nil
		}
		<-ctx.Done()
		return ctx.Err()
	}
	tablet, stopped, err := b.open(ctx, env)
	testkit.Must(t, err)
	return tablet, stopped
}

func TestFailedFlushKeepsItsLogFiles(t *testing.T) {
	for seed := range uint64(20) {
		testkit.Simulate(t, seed, func(w *sim.World) {
			testkit.On(w, "server", func(ctx context.Context, env nodes.Env) {
				ctx, cancel := context.WithCancel(ctx)
				defer cancel()
				tablet, stopped := stalled(ctx, t, env)
				// The first write is frozen by a flush that hangs. The next asks
				// for another flush, and the log rolls before it.
				testkit.Must(t, set(ctx, tablet, strings.Repeat("a", 200)))
				time.Sleep(time.Second)
				testkit.Must(t, set(ctx, tablet, "b"))
				cancel()
				if err := <-stopped; !errors.Is(err, context.Canceled) {
					t.Errorf("the tablet stopped with %v", err)
				}
				if oldest, needed := tablet.OldestLogFile(); oldest != 1 || !needed {
					t.Errorf("seed %d: the tablet lets go of log files before %d, though nothing was flushed", seed, oldest)
				}
			})
		})
	}
}

func TestWritersWaitForASlowFlush(t *testing.T) {
	testkit.Simulate(t, 1, func(w *sim.World) {
		testkit.On(w, "server", func(ctx context.Context, env nodes.Env) {
			tablet, _ := stalled(ctx, t, env)
			patience, cancel := context.WithTimeout(ctx, time.Minute)
			defer cancel()
			var err error
			written := 0
			for ; err == nil && written < 100; written++ {
				err = set(patience, tablet, fmt.Sprint(written))
			}
			if written > 5 || !errors.Is(err, context.DeadlineExceeded) || errors.Is(err, ErrInDoubt) {
				t.Errorf("write %d gave %v", written, err)
			}
		})
	})
}

func TestPickCompaction(t *testing.T) {
	for _, c := range []struct {
		sizes          []int64
		maxFiles, from int
	}{
		{[]int64{1, 1, 1}, 3, -1},
		{[]int64{100, 10, 1, 1}, 3, 2},
		{[]int64{100, 2, 1, 1}, 3, 1},
		{[]int64{4, 2, 1, 1}, 3, 0},
		{[]int64{1000, 100, 10, 1}, 2, 1},
		{[]int64{100, 1}, 1, 0},
	} {
		if from, ok := pickCompaction(c.sizes, c.maxFiles); ok != (c.from >= 0) || ok && from != c.from {
			t.Errorf("%v within %d: from %d, %v; want %d", c.sizes, c.maxFiles, from, ok, c.from)
		}
	}
}
