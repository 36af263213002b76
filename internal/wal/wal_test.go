package wal_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/internal/wal"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/host"
	"github.com/kilnsim/kiln/sim"
)

func TestMain(m *testing.M) { testkit.Main(m) }

const server, tablet = 7, 9

func create(store nodes.Store, floor uint64) (*wal.Writer, error) {
	return wal.Create(wal.Config{Store: store, Server: server, FileSize: 100, FileAge: time.Hour, MaxFiles: 100, Floor: func(next, _ uint64) uint64 { return min(floor, next) }})
}

func start(ctx context.Context, store nodes.Store, floor uint64) (*wal.Writer, error) {
	w, err := create(store, floor)
	if err == nil {
		go func() { _ = w.Run(ctx) }()
	}
	return w, err
}

func entry(sequence uint64) *pb.LogEntry {
	return &pb.LogEntry{Tablet: tablet, Sequence: sequence, Row: []byte("r"), Mutations: []*pb.Mutation{{Kind: pb.Mutation_KIND_SET, Value: make([]byte, 15)}}}
}

func add(w *wal.Writer, sequence uint64) <-chan error {
	done := make(chan error, 1)
	w.Append([]*pb.LogEntry{entry(sequence)}, func(uint64) {}, done)
	return done
}

// recoverLog returns the last sequence number. Replay sees to it that none is skipped.
func recoverLog(store nodes.Store, after uint64) (last uint64, err error) {
	if err := wal.Fence(store, server); err != nil {
		return 0, err
	}
	err = wal.NewRecovery(store, nil).Replay(tablet, &pb.RedoPoint{Server: server, File: 1, Sequence: after}, nil, func(e *pb.LogEntry) { last = e.Sequence })
	return last, err
}

// Two heirs recover a log at random moments, while its writer goes on writing or
// loses power. They must agree, and have all that the writer ever acknowledges.
func TestHeirsSeeEveryAcknowledgedWrite(t *testing.T) {
	onBothStores(t, 1000, func(t *testing.T, seed uint64, w *sim.World) {
		var acknowledged atomic.Uint64
		var log *wal.Writer
		writer := testkit.On(w, "writer", func(ctx context.Context, env nodes.Env) {
			if log = tryStart(ctx, t, env.Store); log == nil {
				return
			}
			go func() {
				for n := uint64(1); <-add(log, n) == nil; n++ {
					acknowledged.Store(n)
				}
			}()
		})
		if log == nil {
			return
		}
		moment := func(who string) time.Duration { return sim.Range{Max: 60 * time.Millisecond}.Draw(w.Rand(who)) }
		if seed%2 == 0 {
			time.AfterFunc(moment("writer"), func() { writer.PowerOff() })
		}
		var heirs sync.WaitGroup
		var found [2]uint64
		for i := range found {
			heirs.Go(func() {
				testkit.On(w, fmt.Sprint("heir-", i), func(_ context.Context, env nodes.Env) {
					time.Sleep(moment(env.Name))
					var err error
					if found[i], err = recoverLog(env.Store, 0); errors.Is(err, os.ErrNotExist) {
						found[i], err = recoverLog(env.Store, 0) // the power loss took a new file away mid-count
					}
					testkit.Must(t, err)
				})
			})
		}
		heirs.Wait()
		time.Sleep(time.Second)
		if found[0] != found[1] || found[0] < acknowledged.Load() {
			t.Fatalf("seed %d: the heirs found %v, and %d were acknowledged", seed, found, acknowledged.Load())
		}
	})
}

// flaky counts the syncs in the log's directory, and fails the one it is told to.
type flaky struct {
	nodes.Store
	syncs, failAt atomic.Int64
}

type flakyWriter struct {
	nodes.Writer
	store *flaky
}

func (s *flaky) Create(name string) (nodes.Writer, error) {
	w, err := s.Store.Create(name)
	if filepath.Dir(name) != logDir {
		return w, err
	}
	return flakyWriter{w, s}, err
}

func (w flakyWriter) Sync() error {
	if w.store.syncs.Add(1) == w.store.failAt.Load() {
		return errors.New("I/O error")
	}
	return w.Writer.Sync()
}

func TestSyncsAreSharedAndAFailedOneIsFinal(t *testing.T) {
	testkit.Simulate(t, 1, func(w *sim.World) {
		testkit.On(w, "writer", func(ctx context.Context, env nodes.Env) {
			store := &flaky{Store: env.Store}
			log, err := start(ctx, store, 1)
			testkit.Must(t, err)
			for n := range uint64(99) {
				add(log, n+1)
			}
			testkit.Must(t, <-add(log, 100))
			time.Sleep(time.Second)
			if got := store.syncs.Load(); got != 4 {
				t.Errorf("%d syncs, want one for LIVE, one for each file's first record and one for the 100 entries", got)
			}
			store.failAt.Store(5)
			if failed, later := <-add(log, 101), <-add(log, 102); failed == nil || later == nil {
				t.Errorf("the failed sync gave %v, and the write after it %v", failed, later)
			}
		})
	})
}

// dropLastRecord leaves a log file that is sound in itself. Only a later file tells of the loss.
func dropLastRecord(file string) error {
	data, err := os.ReadFile(file)
	if err != nil {
		return err
	}
	records, err := record.ParseWhole(logDir+"/"+filepath.Base(file), data)
	if err != nil {
		return err
	}
	return os.Truncate(file, records[len(records)-1].Offset)
}

func TestLostAndDamagedFilesAreCorruption(t *testing.T) {
	for name, damage := range map[string]func(files []string) error{
		"none":                   func([]string) error { return nil },
		"oldest file deleted":    func(files []string) error { return os.Remove(files[0]) },
		"a later file deleted":   func(files []string) error { return os.Remove(files[1]) },
		"a file cut short":       func(files []string) error { return os.Truncate(files[0], 40) },
		"a file's records lost":  func(files []string) error { return os.Truncate(files[0], 15) },
		"a file cut at a record": func(files []string) error { return dropLastRecord(files[0]) },
		"every file deleted":     func(files []string) error { return os.RemoveAll(filepath.Dir(files[0])) },
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			env, err := host.New(host.Config{Name: "a", DiskDir: dir, StoreDir: dir})
			testkit.Must(t, err)
			log, err := create(env.Store, 3)
			testkit.Must(t, err)
			var running sync.WaitGroup
			running.Go(func() { _ = log.Run(t.Context()); log.Wait() })
			t.Cleanup(running.Wait)
			for n := range uint64(11) { // two to a file
				testkit.Must(t, <-add(log, n+1))
			}
			files, _ := filepath.Glob(filepath.Join(dir, "logs", "7", "*.log"))
			if slices.Sort(files); len(files) != 4 || filepath.Base(files[0]) != "000003.log" {
				t.Fatalf("the files below the floor should be gone: %q", files)
			}
			if err := wal.NewRecovery(env.Store, nil).Replay(tablet, &pb.RedoPoint{Server: server}, nil, nil); err == nil {
				t.Fatal("a log that is not fenced was replayed")
			}
			testkit.Must(t, damage(files))
			heir, err := host.New(host.Config{Name: "b", DiskDir: dir, StoreDir: dir})
			testkit.Must(t, errors.Join(err, wal.Fence(heir.Store, server)))
			last, err := recoverLog(heir.Store, 4)
			if corrupt := nodes.IsCorruption(err); corrupt == (name == "none") || !corrupt && (err != nil || last != 11) {
				t.Errorf("recovered up to %d, %v", last, err)
			}
		})
	}
}
