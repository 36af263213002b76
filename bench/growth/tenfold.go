package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"path/filepath"
	"runtime"
	"runtime/metrics"
	"sync"
	"syscall"
	"time"

	"github.com/kilnsim/kiln/tablet/embedded"
)

// Even the usual size is several times the memory, so that both sizes take the same paths.
const (
	usualCells = 150_000
	cellSize   = 100
	readEvery  = 10 // cells

	memtable, blockCache, scanCache = 4 * mib, mib / 2, mib / 2

	// A memtable and the frozen one may each reach twice their size. The rest is for indexes,
	// Bloom filters, and the buffers of the log, compactions and reads.
	memoryBound = 4*memtable + blockCache + scanCache + 16*mib
)

// A step is one thing that is done to a tablet of n cells.
type step struct {
	name string
	run  func(t *embedded.Tablet, n int) error
}

var wideRow = []byte("wide")

func tenfold(ctx context.Context, dir string, v *verdicts) error {
	compact := func(t *embedded.Tablet, _ int) error { return t.Compact() }
	fmt.Printf("| Step | CPU time at %d cells | At ten times | Ratio | Bound | Live heap | At ten times | Bound | |\n|---|--:|--:|--:|--:|--:|--:|--:|---|\n", usualCells)
	// A column costs a block of each file, and writing leaves from one to eight of those at any
	// size. So reads are compared after the compaction, when both sizes have one.
	for i, steps := range [][]step{
		{{"rows: write", writeRows}, {"rows: compact", compact}, {"rows: read a tenth singly", readRows}, {"rows: scan", scanAll}},
		{{"one row: write", writeColumns}, {"one row: compact", compact}, {"one row: read a tenth singly", readColumns}, {"one row: read it", readWideRow}},
	} {
		usual, err := costs(ctx, filepath.Join(dir, fmt.Sprint(i, "usual")), steps, usualCells)
		if err != nil {
			return err
		}
		large, err := costs(ctx, filepath.Join(dir, fmt.Sprint(i, "large")), steps, 10*usualCells)
		if err != nil {
			return err
		}
		for j, s := range steps {
			ratio, bound := float64(large[j].cpu)/float64(usual[j].cpu), 10*math.Log(10*usualCells)/math.Log(usualCells)
			fmt.Printf("| %s | %.2f s | %.2f s | %.1f | %.1f | %d MiB | %d MiB | %d MiB | %s |\n", s.name, usual[j].cpu.Seconds(), large[j].cpu.Seconds(), ratio, bound,
				usual[j].heap/mib, large[j].heap/mib, memoryBound/mib, v.of(ratio <= bound && max(usual[j].heap, large[j].heap) <= memoryBound))
		}
	}
	return nil
}

type cost struct {
	cpu  time.Duration
	heap uint64 // the most that a collection found live
}

func costs(ctx context.Context, dir string, steps []step, n int) (all []cost, _ error) {
	t, err := embedded.Open(dir, embedded.Options{Memtable: memtable, BlockCache: blockCache, ScanCache: scanCache, BlockSize: 64 << 10})
	if err != nil {
		return nil, err
	}
	defer t.Close()
	defer context.AfterFunc(ctx, t.Close)()
	for _, s := range steps {
		c, err := measure(func() error { return s.run(t, n) })
		if err != nil {
			return nil, fmt.Errorf("%s: %w", s.name, cmp.Or(ctx.Err(), err))
		}
		all = append(all, c)
	}
	return all, nil
}

func measure(work func() error) (c cost, _ error) {
	runtime.GC()
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	look := func() {
		metrics.Read(live)
		c.heap = max(c.heap, live[0].Value.Uint64())
	}
	done, before := make(chan error), cpuTime()
	go func() { done <- work() }()
	for tick := time.Tick(10 * time.Millisecond); ; look() {
		select {
		case <-tick:
		case err := <-done:
			c.cpu = cpuTime() - before
			runtime.GC()
			look()
			return c, err
		}
	}
}

func cpuTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // it fails only on bad arguments
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// writeRows and writeColumns end once the compactions that they caused have.
func writeRows(t *embedded.Tablet, n int) error {
	errs := make([]error, 512)
	var writers sync.WaitGroup
	for w := range errs {
		writers.Go(func() {
			for i := w; i < n && errs[w] == nil; i += len(errs) {
				row := nameOf(i)
				errs[w] = t.Set(row, valueOf(row, cellSize))
			}
		})
	}
	writers.Wait()
	return errors.Join(cmp.Or(errs...), t.Flush())
}

func writeColumns(t *embedded.Tablet, n int) error {
	const perWrite = 1000
	for from := 0; from < n; from += perWrite {
		var qualifiers, values [][]byte
		for i := from; i < min(from+perWrite, n); i++ {
			qualifiers, values = append(qualifiers, nameOf(i)), append(values, valueOf(nameOf(i), cellSize))
		}
		if err := t.SetColumns(wideRow, qualifiers, values); err != nil {
			return err
		}
	}
	return t.Flush()
}

// expect runs some reads, verifies each cell by its qualifier or else its row, and counts them.
func expect(t *embedded.Tablet, cells int, read func(*embedded.Reader) error) error {
	found := 0
	err := read(t.NewReader(func(name, qualifier, value []byte) error {
		if found++; len(qualifier) > 0 {
			name = qualifier
		}
		return verify(name, value, cellSize)
	}))
	if err == nil && found != cells {
		return fmt.Errorf("found %d cells of %d", found, cells)
	}
	return err
}

func readSome(t *embedded.Tablet, n int, read func(r *embedded.Reader, name []byte) error) error {
	return expect(t, n/readEvery, func(r *embedded.Reader) (err error) {
		for i := 0; err == nil && i < n/readEvery; i++ {
			err = read(r, nameOf(rand.N(n)))
		}
		return err
	})
}

func readRows(t *embedded.Tablet, n int) error { return readSome(t, n, (*embedded.Reader).Row) }

func readColumns(t *embedded.Tablet, n int) error {
	return readSome(t, n, func(r *embedded.Reader, name []byte) error { return r.Column(wideRow, name) })
}

func scanAll(t *embedded.Tablet, n int) error {
	return expect(t, n, func(r *embedded.Reader) error { return r.Scan(nil, nil) })
}

func readWideRow(t *embedded.Tablet, n int) error {
	return expect(t, n, func(r *embedded.Reader) error { return r.Row(wideRow) })
}
