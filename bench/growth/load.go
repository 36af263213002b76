package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/nodes/host"
	"github.com/kilnsim/kiln/table"
)

const (
	family    = "f"
	valueSize = 1000
	rowSize   = 16 + valueSize
	loaders   = 4
	batchRows = 500

	// The reader and the timed writer pause this long between calls.
	pause = 2 * time.Millisecond

	residentBound = 768_000_000
)

// A loading fills a table with rows in no order, as fast as the server takes them. Meanwhile a
// reader keeps the caches full, and one more writer times single writes.
type loading struct {
	server  *server
	table   *client.Table
	batches int
	loaded  [loaders]atomic.Int64 // batches, by each

	begun, ended atomic.Int64 // compactions, as last seen

	reads            int
	calm, compacting []time.Duration // the single writes
}

func load(ctx context.Context, dir string, megabytes int, v *verdicts) error {
	s, err := startServer(ctx, dir)
	if err != nil {
		return err
	}
	c := client.New(client.Config{Network: host.Network(), Lock: []string{s.lock}})
	defer c.Close()
	l := &loading{server: s, table: c.Table("load"), batches: megabytes*1e6/(rowSize*batchRows) + 1}
	if err = c.CreateTable(ctx, "load", table.Schema{Families: []table.Family{{Name: family}}}); err == nil {
		err = l.report(ctx)
	}
	if peak := s.stop(); err == nil {
		fmt.Printf("| peak resident memory | %d MB; under %d MB: %s |\n", peak/1e6, int(residentBound/1e6), v.of(peak < residentBound))
	}
	return err
}

func (l *loading) report(ctx context.Context) error {
	began := time.Now()
	if err := l.run(ctx); err != nil {
		return err
	}
	took, rows := time.Since(began), l.batches*batchRows+len(l.calm)+len(l.compacting)
	if err := l.table.Flush(ctx); err != nil {
		return err
	} else if err := l.scan(ctx, rows); err != nil {
		return err
	}
	m, err := l.server.metrics(ctx)
	if err != nil {
		return err
	}
	size := float64(rows * rowSize)
	log, files := m[`kiln_store_written_bytes_total{kind="log"}`]/size, m[`kiln_store_written_bytes_total{kind="sstable"}`]/size
	if log == 0 || files == 0 {
		return errors.New("the server's metrics do not say what it has written")
	}
	fmt.Printf("| Of kilnd dev | |\n|---|---|\n| loaded | %.0f MB in %.0f s, into %.0f tablets, with %d compactions |\n",
		size/1e6, took.Seconds(), m[`kiln_tablets{state="serving"}`], l.begun.Load())
	fmt.Printf("| read and verified | %d rows meanwhile, and then all %d |\n", l.reads, rows)
	fmt.Printf("| write amplification | %.2f: %.2f in the log and %.2f in SSTables |\n", log+files, log, files)
	fmt.Printf("| a write during a compaction | %s |\n| a write at other times | %s |\n", percentiles(l.compacting), percentiles(l.calm))
	return nil
}

func percentiles(times []time.Duration) string {
	if len(times) == 0 {
		return "none"
	}
	slices.Sort(times)
	at := func(percent int) float64 { return times[(len(times)*percent+99)/100-1].Seconds() * 1000 }
	return fmt.Sprintf("median %.1f ms, 99th percentile %.1f ms, longest %.0f ms, of %d", at(50), at(99), at(100), len(times))
}

func (l *loading) run(ctx context.Context) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var bulk, others sync.WaitGroup
	var done atomic.Bool
	for i := range loaders {
		bulk.Go(func() {
			for batch := i; batch < l.batches && ctx.Err() == nil; batch += loaders {
				if err := l.writeBatch(ctx, batch); err != nil {
					fail(err)
					return
				}
				l.loaded[i].Add(1)
			}
		})
	}
	for _, call := range []func(context.Context) error{l.timeWrite, l.read, l.watch} {
		others.Go(func() {
			for ; !done.Load() && ctx.Err() == nil; time.Sleep(pause) {
				if err := call(ctx); err != nil {
					fail(err)
				}
			}
		})
	}
	bulk.Wait()
	done.Store(true)
	others.Wait()
	return context.Cause(ctx)
}

func entryOf(n int) client.Entry {
	row := nameOf(n)
	return client.Entry{Row: string(row), Mutations: []table.Mutation{table.Set(family, "", valueOf(row, valueSize))}}
}

func (l *loading) writeBatch(ctx context.Context, batch int) error {
	entries := make([]client.Entry, batchRows)
	for i := range entries {
		entries[i] = entryOf(batch*batchRows + i)
	}
	return errors.Join(l.table.ApplyBatch(ctx, entries)...)
}

// timeWrite counts a write as during a compaction if any ran for part of it.
func (l *loading) timeWrite(ctx context.Context) error {
	e := entryOf(l.batches*batchRows + len(l.calm) + len(l.compacting))
	ended, began := l.ended.Load(), time.Now()
	err := l.table.Apply(ctx, e.Row, e.Mutations...)
	if took := time.Since(began); l.begun.Load() > ended {
		l.compacting = append(l.compacting, took)
	} else {
		l.calm = append(l.calm, took)
	}
	return err
}

// watch counts compactions, ten times a second.
func (l *loading) watch(ctx context.Context) error {
	m, err := l.server.metrics(ctx)
	count := func(event string) int64 { return int64(m[`kiln_events_total{event="`+event+`"}`]) }
	l.begun.Store(count("compaction-start"))
	l.ended.Store(count("compaction") + count("major-compaction") + count("compaction-error"))
	time.Sleep(100 * time.Millisecond)
	return err
}

func (l *loading) read(ctx context.Context) error {
	loader := rand.N(loaders)
	loaded := int(l.loaded[loader].Load())
	if loaded == 0 {
		return nil
	}
	key := string(nameOf((rand.N(loaded)*loaders+loader)*batchRows + rand.N(batchRows)))
	row, err := l.table.Get(ctx, key)
	if l.reads++; err != nil {
		return err
	}
	return verifyRow(key, row)
}

func (l *loading) scan(ctx context.Context, rows int) error {
	found, last := 0, ""
	for row, err := range l.table.Scan(ctx, table.Range{}) {
		if err != nil {
			return err
		} else if row.Key <= last {
			return fmt.Errorf("a scan found %q after %q", row.Key, last)
		} else if err := verifyRow(row.Key, row); err != nil {
			return err
		}
		found, last = found+1, row.Key
	}
	if found != rows {
		return fmt.Errorf("a scan found %d rows of %d", found, rows)
	}
	return nil
}

func verifyRow(key string, row table.Row) error {
	if len(row.Cells) != 1 {
		return fmt.Errorf("the row %q has %d cells", key, len(row.Cells))
	}
	return verify([]byte(key), row.Cells[0].Value, valueSize)
}
