package batch_test

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/kilnsim/kiln/batch"
	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
	"github.com/kilnsim/kiln/table"
)

func TestMain(m *testing.M) { testkit.Main(m) }

type rig struct {
	table  *client.Table
	server *sim.Node
	syncs  *atomic.Int64 // in the store
}

type countingStore struct {
	nodes.Store
	syncs *atomic.Int64
}

type countingWriter struct {
	nodes.Writer
	syncs *atomic.Int64
}

func (s countingStore) Create(name string) (nodes.Writer, error) {
	w, err := s.Store.Create(name)
	return countingWriter{w, s.syncs}, err
}

func (w countingWriter) Sync() error {
	w.syncs.Add(1)
	return w.Writer.Sync()
}

func simulate(t *testing.T, seed uint64, test func(context.Context, rig)) {
	t.Helper()
	testkit.Simulate(t, seed, func(w *sim.World) {
		syncs := new(atomic.Int64)
		for _, m := range config.Members {
			w.Start(m.Name, func(ctx context.Context, env nodes.Env) error {
				env.Store = countingStore{env.Store, syncs}
				return config.Actor(m)(ctx, env)
			})
		}
		testkit.On(w, "job", func(ctx context.Context, env nodes.Env) {
			ctx, cancel := context.WithTimeout(ctx, 10*time.Minute)
			defer cancel()
			c := config.Client(env.Net)
			testkit.Must(t, c.CreateTable(ctx, "t", table.Schema{Families: []table.Family{{Name: "f"}}}, "3", "6"))
			_, err := c.Table("t").Get(ctx, "0")
			testkit.Must(t, err)
			test(ctx, rig{c.Table("t"), w.Node("tablet"), syncs})
		})
	})
}

func (r rig) crash() {
	r.server.PowerOff()
	time.AfterFunc(time.Second, func() { r.server.Restart() })
}

func (r rig) fill(ctx context.Context, t *testing.T, rows int) {
	t.Helper()
	w := batch.NewWriter(ctx, r.table, batch.WriterConfig{})
	for i := range rows {
		testkit.Must(t, w.Write(strconv.Itoa(i), table.Set("f", "", make([]byte, 1000))))
	}
	testkit.Must(t, w.Close())
}

func (r rig) timestamps(ctx context.Context, t *testing.T) map[table.Timestamp]bool {
	t.Helper()
	stored := map[table.Timestamp]bool{}
	for row, err := range r.table.Scan(ctx, table.Range{}) {
		testkit.Must(t, err)
		for _, c := range row.Cells {
			stored[c.Timestamp] = true
		}
	}
	return stored
}

func TestEntriesShareSyncs(t *testing.T) {
	simulate(t, 1, func(ctx context.Context, r rig) {
		before := r.syncs.Load()
		if r.fill(ctx, t, 2000); r.syncs.Load()-before > 40 {
			t.Errorf("2000 entries took %d syncs", r.syncs.Load()-before)
		}
	})
}

func TestScanVisitsEachRowOnceThroughACrash(t *testing.T) {
	simulate(t, 1, func(ctx context.Context, r rig) {
		r.fill(ctx, t, 2000)
		splits, err := r.table.Splits(ctx, table.Range{})
		testkit.Must(t, err)
		var visits [2000]atomic.Int32
		var busy, most atomic.Int32
		testkit.Must(t, batch.Scan(ctx, r.table, splits, 2, func(row table.Row) error {
			i, err := strconv.Atoi(row.Key)
			if visits[i].Add(1); i == 0 {
				r.crash()
			}
			most.Store(max(most.Load(), busy.Add(1)))
			time.Sleep(time.Millisecond)
			busy.Add(-1)
			return err
		}))
		for i := range visits {
			if n := visits[i].Load(); n != 1 {
				t.Fatalf("row %d was visited %d times", i, n)
			}
		}
		if most.Load() != 2 {
			t.Errorf("%d workers ran at once", most.Load())
		}

		enough := errors.New("enough")
		var calls atomic.Int32
		err = batch.Scan(ctx, r.table, splits, 3, func(table.Row) error {
			if time.Sleep(time.Millisecond); calls.Add(1) == 10 {
				return enough
			}
			return nil
		})
		if !errors.Is(err, enough) || calls.Load() > 12 {
			t.Errorf("got %v after %d calls", err, calls.Load())
		}
		if err := batch.Scan(ctx, r.table, splits, 0, nil); !errors.Is(err, client.ErrInvalid) {
			t.Errorf("no workers gave %v", err)
		}
	})
}

func TestWriteWaitsForRoomAndCopies(t *testing.T) {
	simulate(t, 1, func(ctx context.Context, r rig) {
		r.server.Kill()
		time.Sleep(time.Second)
		w := batch.NewWriter(ctx, r.table, batch.WriterConfig{Memory: 100_000})
		var taken atomic.Int32
		time.AfterFunc(10*time.Second, func() {
			if n := taken.Load(); n != 9 {
				t.Errorf("the writer took %d entries of 10 kB while it could send none", n)
			}
			r.server.Restart()
		})
		value := make([]byte, 10_000)
		for i := range 50 {
			value[0] = byte(i)
			testkit.Must(t, w.Write("r", table.Set("f", "", value)))
			taken.Add(1)
		}
		testkit.Must(t, w.Write("s", table.Set("f", "", make([]byte, 200_000))))
		testkit.Must(t, w.Close())
		row, err := r.table.Get(ctx, "r")
		if err != nil || len(row.Cells) != 50 {
			t.Fatalf("got %d cells, %v", len(row.Cells), err)
		}
		for i, c := range row.Cells {
			if int(c.Value[0]) != 49-i {
				t.Fatalf("version %d holds %d", i, c.Value[0])
			}
		}
		if err := w.Write("r", table.DeleteRow()); err == nil || !strings.Contains(err.Error(), "closed") {
			t.Errorf("a write after Close gave %v", err)
		}
	})
}

func TestCloseReportsEveryFailure(t *testing.T) {
	simulate(t, 1, func(ctx context.Context, r rig) {
		w := batch.NewWriter(ctx, r.table, batch.WriterConfig{Memory: 10_000})
		taken := 0
		for taken < 1000 && w.Write(strconv.Itoa(taken), table.Set("missing", "", nil)) == nil {
			taken++
		}
		report, ok := errors.AsType[*batch.WriteError](w.Close())
		if !ok || len(report.Failed) != taken || taken > 20 || !errors.Is(report, client.ErrNotFound) {
			t.Fatalf("the writer took %d bad entries, and reported %v", taken, report)
		}
		for i, f := range report.Failed {
			if f.Row != strconv.Itoa(i) {
				t.Errorf("failure %d is of row %s", i, f.Row)
			}
		}
	})
}

func TestWriterThroughACrash(t *testing.T) {
	for seed := range uint64(6) {
		simulate(t, seed, func(ctx context.Context, r rig) {
			repeatable := seed%2 == 0
			w := batch.NewWriter(ctx, r.table, batch.WriterConfig{Repeatable: repeatable})
			for i := range 300 {
				testkit.Must(t, w.Write(strconv.Itoa(i%10), table.SetAt("f", "", table.Timestamp(i), nil)))
				if time.Sleep(time.Millisecond); i == 100 {
					r.crash()
				}
			}
			failed := map[table.Timestamp]error{}
			err := w.Close()
			if report, ok := errors.AsType[*batch.WriteError](err); ok {
				for _, f := range report.Failed {
					failed[f.Mutations[0].Timestamp] = f.Err
				}
			}
			if repeatable && err != nil || !repeatable && (!errors.Is(err, client.ErrOutcomeUnknown) || !errors.Is(err, client.ErrSkipped)) {
				t.Fatalf("seed %d: got %v", seed, err)
			}
			stored := r.timestamps(ctx, t)
			for i := range table.Timestamp(300) {
				if stored[i] != (failed[i] == nil) && !errors.Is(failed[i], client.ErrOutcomeUnknown) {
					t.Fatalf("seed %d: entry %d gave %v, and stored is %v", seed, i, failed[i], stored[i])
				} else if failed[i] == nil && failed[i-10] != nil {
					t.Fatalf("seed %d: entry %d overtook one that gave %v", seed, i, failed[i-10])
				}
			}
		})
	}
}

func TestEntryStaysInDoubtWhenItsRepeatFails(t *testing.T) {
	simulate(t, 1, func(ctx context.Context, r rig) {
		ctx, cancel := context.WithTimeout(ctx, time.Minute)
		defer cancel()
		r.server.PowerOff()
		w := batch.NewWriter(ctx, r.table, batch.WriterConfig{Repeatable: true})
		testkit.Must(t, w.Write("0", table.SetAt("f", "", 1, nil)))
		if err := w.Close(); !errors.Is(err, client.ErrOutcomeUnknown) || ctx.Err() == nil {
			t.Errorf("got %v", err)
		}
	})
}
