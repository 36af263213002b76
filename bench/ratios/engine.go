package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
)

// What both engines are given.
const (
	engineMemtable = 16 << 20
	engineBlock    = 64 << 10
	largeCache     = 256 << 20 // holds every block
	smallCache     = 8 << 20   // holds about a tenth of them

	warmUpRows = 3_000_000
	engineTurn = 500 * time.Millisecond
)

// A database is one of the two engines, open.
type database interface {
	// set returns once the row is synced. It is safe for concurrent use.
	set(key, value []byte) error
	// load writes every row in the given order, as fast as it can.
	load(rows dataset, order []int) error
	// settle flushes the memtable, and waits for the compactions that the engine wants.
	settle() error
	// reader returns functions that pass what they find to visit.
	reader(visit func(key, value []byte) error) (get func(key []byte) error, scan func() error)
	// seeker is reader's get, for keys that are expected to be absent.
	seeker(visit func(key, value []byte) error) func(key []byte) error
	close() error
}

type opener func(dir string, cache int) (database, error)

// A workload runs for a turn, and returns its rate.
type workload func(database, dataset) (float64, error)

func engineSuite(_ context.Context, dir string, hold func(contest) error) error {
	for _, size := range []struct{ rows, value int }{{500_000, 100}, {100_000, 1000}} {
		var sides [2]*entrant
		for i, open := range []opener{openKiln, openPebble} {
			sides[i] = &entrant{open: open, dir: filepath.Join(dir, fmt.Sprint(i)), rows: dataset{size.rows, size.value, new(atomic.Int64)}}
		}
		for _, c := range []struct {
			name, unit string
			cache      int
			run        workload
			target     float64
		}{
			{"cached point reads", "reads/s", largeCache, pointReads(true), 1.5},
			{"absent point reads", "reads/s", largeCache, pointReads(false), 1},
			{"cached scans", "rows/s", largeCache, scans, 1.5},
			{"uncached point reads", "reads/s", smallCache, pointReads(true), 1},
			{"uncached scans", "rows/s", smallCache, scans, 1.5},
			{"synced writes, 1 writer", "writes/s", largeCache, syncedWrites(1), 1},
			{"synced writes, 32 writers", "writes/s", largeCache, syncedWrites(32), 1},
		} {
			err := hold(contest{
				name: fmt.Sprintf("engine: %s, %d B", c.name, size.value), peer: "Pebble", unit: c.unit, target: c.target,
				ours:   func() (float64, error) { return sides[0].measure(c.cache, c.run) },
				theirs: func() (float64, error) { return sides[1].measure(c.cache, c.run) },
			})
			if err != nil {
				return errors.Join(err, sides[0].leave(), sides[1].leave())
			}
		}
		if err := errors.Join(sides[0].leave(), sides[1].leave()); err != nil {
			return err
		}
	}
	return nil
}

// An entrant is one engine's copy of a dataset, made when it is first needed.
type entrant struct {
	open  opener
	dir   string
	rows  dataset
	db    database
	cache int // that db was opened with
}

func (e *entrant) measure(cache int, run workload) (float64, error) {
	if err := e.prepare(cache); err != nil {
		return 0, err
	}
	runtime.GC() // so that neither pays for the other's garbage
	return run(e.db, e.rows)
}

// prepare opens the database afresh for each size of cache. That also gives back the part of
// it that Pebble lends to its memtables.
func (e *entrant) prepare(cache int) (err error) {
	if e.db == nil {
		if e.db, err = e.open(e.dir, cache); err != nil {
			return err
		}
		if err := e.load(); err != nil {
			return err
		}
	} else if e.cache == cache {
		return nil
	}
	if err := errors.Join(e.db.settle(), e.db.close()); err != nil {
		e.db = nil
		return err
	}
	if e.db, err = e.open(e.dir, cache); err != nil {
		return err
	}
	e.cache = cache
	return scanner(e.db, e.rows)() // fills the cache
}

// load writes the rows in a random order, and leaves the files as the engine's own compactions
// do. Both engines compact what is much read, so that is made to happen before any timing.
func (e *entrant) load() error {
	err := e.db.load(e.rows, rand.New(rand.NewPCG(1, 1)).Perm(e.rows.count))
	if err == nil {
		err = e.db.settle()
	}
	for read := 0; err == nil && read < warmUpRows; read += e.rows.count {
		err = scanner(e.db, e.rows)()
	}
	return err
}

func (e *entrant) leave() (err error) {
	if e.db != nil {
		err = e.db.close()
	}
	return errors.Join(err, os.RemoveAll(e.dir))
}

// repeat calls step, which does n operations, for a turn.
func repeat(n int, step func() error) (rate float64, _ error) {
	began := time.Now()
	for done := n; ; done += n {
		if err := step(); err != nil {
			return 0, err
		} else if took := time.Since(began); took >= engineTurn {
			return float64(done) / took.Seconds(), nil
		}
	}
}

// pointReads reads rows drawn evenly from the whole dataset, or from the gaps between them.
func pointReads(present bool) workload {
	return func(db database, rows dataset) (float64, error) {
		const perStep = 256
		var key rowKey
		var number, found int
		visit := func(k, v []byte) error { found++; return rows.verify(number, &key, k, v) }
		get, _ := db.reader(visit)
		if !present {
			get = db.seeker(visit)
		}
		return repeat(perStep, func() error {
			for range perStep {
				if number, found = rand.N(rows.count)*keyGap, 0; !present {
					number += keyGap - 1
				}
				if err := get(key.of(number)); err != nil {
					return err
				} else if found > 1 || found == 1 != present {
					return fmt.Errorf("the row %q was found %d times", key, found)
				}
			}
			return nil
		})
	}
}

func scans(db database, rows dataset) (float64, error) { return repeat(rows.count, scanner(db, rows)) }

func scanner(db database, rows dataset) func() error {
	var key rowKey
	var found int
	_, scan := db.reader(func(k, v []byte) error {
		number := found * keyGap
		found++
		key.of(number)
		return rows.verify(number, &key, k, v)
	})
	return func() error {
		found = 0
		if err := scan(); err != nil || found == rows.count {
			return err
		}
		return fmt.Errorf("a scan found %d rows of %d", found, rows.count)
	}
}

// syncedWrites adds new rows all over the dataset. Afterwards it reads each back.
func syncedWrites(writers int) workload {
	return func(db database, rows dataset) (float64, error) {
		count := rows.added
		first, began := count.Load(), time.Now()
		errs := make([]error, writers)
		var all sync.WaitGroup
		for w := range writers {
			all.Go(func() {
				var key rowKey
				value := make([]byte, rows.valueSize)
				for errs[w] == nil && time.Since(began) < engineTurn {
					number := rows.fresh(int(count.Add(1)))
					errs[w] = db.set(key.of(number), fill(value, number))
				}
			})
		}
		all.Wait()
		rate := float64(count.Load()-first) / time.Since(began).Seconds()

		var key rowKey
		var number, found int
		get, _ := db.reader(func(k, v []byte) error { found++; return rows.verify(number, &key, k, v) })
		err := errors.Join(errs...)
		for i := first + 1; err == nil && i <= count.Load(); i++ {
			number, found = rows.fresh(int(i)), 0
			if err = get(key.of(number)); found != 1 {
				err = cmp.Or(err, fmt.Errorf("the written row %q was found %d times", key, found))
			}
		}
		return rate, err
	}
}
