package paper

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/table"
)

// loadBatch is about how many bytes a caller sends at once when it fills a table.
const loadBatch = 16 << 10

// A Trial is one run of a benchmark. Call Prepare, then Measure, and in any case Remove.
type Trial struct {
	config Config
	client *client.Client
	name   string
	table  *client.Table
	rows   int // in the table
	seed   uint64

	made, inDoubt bool         // the table is ours; it may yet come to be
	done          atomic.Int64 // values, in the present stage
}

// NewTrial returns a trial of a valid Config. It does nothing to the cluster yet.
func NewTrial(c *client.Client, config Config) *Trial {
	if config.Progress == nil {
		config.Progress = func(string, int, int) {}
	}
	name := fmt.Sprintf("bench-%s-%016x", config.Benchmark, rand.Uint64())
	t := &Trial{config: config, client: c, name: name, table: c.Table(name), rows: config.Rows, seed: rand.Uint64()}
	if config.Benchmark == MemoryReads {
		t.rows = max(t.rows/10, 1)
	}
	return t
}

// Table is the name of the only table that the trial touches.
func (t *Trial) Table() string { return t.name }

// Prepare makes the table, and finds and connects to its servers. If the benchmark reads,
// it leaves the values in SSTables, and for MemoryReads in the servers' memory too.
func (t *Trial) Prepare(ctx context.Context) error {
	err := t.create(ctx)
	if err == nil {
		err = t.stage(ctx, "finding the tablets", 0, func(ctx context.Context) error {
			_, err := t.table.Usage(ctx)
			return err
		})
	}
	b := t.config.Benchmark
	if err != nil || b == SequentialWrites || b == RandomWrites {
		return err
	}
	if err := t.share(ctx, "loading", t.rows, t.load); err != nil {
		return err
	}
	if err := t.stage(ctx, "flushing", 0, t.table.Flush); err != nil || b != MemoryReads {
		return err
	}
	return t.share(ctx, "warming", t.rows, t.oneByOne(t.read, false, new(latencies)))
}

func (t *Trial) create(ctx context.Context) error {
	// A creation is not called off, since the table might then appear after Remove had
	// looked for it. So none is begun in a cluster that does not answer.
	if err := t.stage(ctx, "reaching the cluster", 0, func(ctx context.Context) error {
		_, err := t.client.Tables(ctx)
		return cmp.Or(err, ctx.Err())
	}); err != nil {
		return err
	}
	schema := table.Schema{
		Families: []table.Family{{Name: family}},
		Groups:   []table.Group{{Name: table.DefaultGroup, InMemory: t.config.Benchmark == MemoryReads}},
	}
	var splits []string
	for i, tablets := 1, min(t.config.Tablets, t.rows); i < tablets; i++ {
		splits = append(splits, key(cut(t.rows, tablets, i)))
	}
	return t.stage(context.WithoutCancel(ctx), "making its table", 0, func(ctx context.Context) error {
		err := t.client.CreateTable(ctx, t.name, schema, splits...)
		refused := errors.Is(err, client.ErrExists) || errors.Is(err, client.ErrInvalid) || errors.Is(err, client.ErrDenied)
		t.made, t.inDoubt = !refused, !refused && err != nil
		return err
	})
}

// Measure runs the benchmark. If it is stopped, it returns what was done until then beside the error.
func (t *Trial) Measure(ctx context.Context) (Result, error) {
	l := new(latencies)
	var do task
	switch b := t.config.Benchmark; b {
	case SequentialWrites, RandomWrites:
		do = t.oneByOne(t.write, b == RandomWrites, l)
	case SequentialReads, RandomReads, MemoryReads:
		do = t.oneByOne(t.read, b != SequentialReads, l)
	case Scans:
		do = t.scan(l)
	}
	start := time.Now()
	err := t.share(ctx, "measuring", t.config.Rows, do)
	return Result{
		Values: int(t.done.Load()), Elapsed: time.Since(start),
		P50: l.within(500), P90: l.within(900), P99: l.within(990), P999: l.within(999), Max: l.within(1000),
	}, err
}

// Remove deletes the table if Prepare made it, even once ctx has ended.
func (t *Trial) Remove(ctx context.Context) error {
	if !t.made {
		return nil
	}
	err := t.stage(context.WithoutCancel(ctx), "removing its table", 0, t.table.Delete)
	if err != nil && (t.inDoubt || !errors.Is(err, client.ErrNotFound)) {
		return fmt.Errorf("the table %s may be left behind: %w", t.name, err)
	}
	return nil
}

// oneByOne makes a call for each number.
func (t *Trial) oneByOne(call func(context.Context, *source, int) error, random bool, l *latencies) task {
	return func(ctx context.Context, values *source, from, to int) error {
		for i := from; i < to; i++ {
			row, start := i, time.Now()
			if random {
				row = scatter(i, t.rows)
			}
			if err := call(ctx, values, row); err != nil {
				return err
			}
			l.add(time.Since(start))
			t.done.Add(1)
		}
		return nil
	}
}

func (t *Trial) write(ctx context.Context, values *source, row int) error {
	return t.table.Apply(ctx, key(row), table.Set(family, "", values.value(row)))
}

func (t *Trial) read(ctx context.Context, values *source, row int) error {
	got, err := t.table.Get(ctx, key(row))
	if err != nil {
		return err
	}
	return values.check(row, got)
}

func (t *Trial) scan(l *latencies) task {
	return func(ctx context.Context, values *source, from, to int) error {
		row, start := from, time.Now()
		for got, err := range t.table.Scan(ctx, table.Range{Start: key(from), End: table.Only(key(to - 1)).End}) {
			if err != nil {
				return err
			} else if err := values.check(row, got); err != nil {
				return err
			}
			row++
			t.done.Add(1)
		}
		if row != to {
			return fmt.Errorf("%w: a scan from row %s gave %d rows, not %d", ErrWrong, key(from), row-from, to-from)
		}
		l.add(time.Since(start))
		return nil
	}
}

func (t *Trial) load(ctx context.Context, values *source, from, to int) error {
	for from < to {
		entries := make([]client.Entry, min(to-from, 1+loadBatch/(values.size+128)))
		for i := range entries {
			entries[i] = client.Entry{Row: key(from), Mutations: []table.Mutation{table.Set(family, "", bytes.Clone(values.value(from)))}}
			from++
		}
		if err := cmp.Or(t.table.ApplyBatch(ctx, entries)...); err != nil {
			return err
		}
		t.done.Add(int64(len(entries)))
	}
	return nil
}
