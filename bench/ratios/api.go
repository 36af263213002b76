package main

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	mathrand "math/rand/v2"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"cloud.google.com/go/bigtable"
)

const (
	apiCallers   = 32
	apiRows      = 60_000
	apiValueSize = 1000
	apiScanRows  = 1000
	apiTurn      = 1500 * time.Millisecond

	apiFamily, apiColumn = "f", "v"
)

// apiSuite drives "kilnd dev" and Google's emulator, each a process with its default
// settings, through Google's client. The emulator keeps nothing on disk.
func apiSuite(ctx context.Context, dir string, hold func(contest) error) error {
	values := make([]byte, apiRows*apiValueSize)
	rand.Read(values)
	var sides [2]*apiSide
	for i, command := range [][]string{
		{"github.com/kilnsim/kiln/cmd/kilnd", "dev", "--dir", filepath.Join(dir, "data"), "--listen", "127.0.0.1:0"},
		{"cloud.google.com/go/bigtable/cmd/emulator", "-address", "127.0.0.1:0"},
	} {
		server, err := startAPIServer(ctx, dir, command[0], command[1:]...)
		if err != nil {
			return err
		}
		defer server.stop()
		sides[i] = &apiSide{values: values}
		if err := sides[i].prepare(ctx, server); err != nil {
			return fmt.Errorf("loading %s: %w", command[0], err)
		}
	}
	for _, c := range []struct {
		name, unit string
		target     float64
		measure    func(*apiSide, context.Context) (float64, error)
	}{
		{"point reads", "reads/s", 1, (*apiSide).reads},
		{"scans", "rows/s", 1.5, (*apiSide).scans},
		{"durable writes", "writes/s", 0.7, (*apiSide).writes},
	} {
		err := hold(contest{
			name: "Bigtable API: " + c.name, peer: "bttest", unit: c.unit, target: c.target,
			ours:   func() (float64, error) { return c.measure(sides[0], ctx) },
			theirs: func() (float64, error) { return c.measure(sides[1], ctx) },
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// An apiSide is the tables of one server. A row has one cell, whose value its number decides.
type apiSide struct {
	loaded, written *bigtable.Table
	values          []byte
	turns           int // of writes
}

func apiKey(row int) string { return fmt.Sprintf("row%08d", row) }

func (s *apiSide) value(row int) []byte { return s.values[row%apiRows*apiValueSize:][:apiValueSize] }

func (s *apiSide) mutation(row int) *bigtable.Mutation {
	m := bigtable.NewMutation()
	m.Set(apiFamily, apiColumn, 0, s.value(row))
	return m
}

func (s *apiSide) verify(got bigtable.Row, key string, row int) error {
	if cells := got[apiFamily]; len(got) != 1 || len(cells) != 1 || cells[0].Row != key || !bytes.Equal(cells[0].Value, s.value(row)) {
		return fmt.Errorf("the row %q is not %q as it was written", got.Key(), key)
	}
	return nil
}

func (s *apiSide) prepare(ctx context.Context, server *apiServer) (err error) {
	if s.written, err = server.createTable(ctx, "written"); err == nil {
		s.loaded, err = server.createTable(ctx, "loaded")
	}
	const batch = 1000
	for first := 0; first < apiRows && err == nil; first += batch {
		keys, mutations := make([]string, batch), make([]*bigtable.Mutation, batch)
		for i := range batch {
			keys[i], mutations[i] = apiKey(first+i), s.mutation(first+i)
		}
		var refusals []error
		refusals, err = s.loaded.ApplyBulk(ctx, keys, mutations)
		err = cmp.Or(err, errors.Join(refusals...))
	}
	return err
}

func (s *apiSide) reads(ctx context.Context) (float64, error) {
	return callsASecond(func() error {
		row := mathrand.N(apiRows)
		key := apiKey(row)
		got, err := s.loaded.ReadRow(ctx, key)
		return cmp.Or(err, s.verify(got, key, row))
	})
}

func (s *apiSide) scans(ctx context.Context) (float64, error) {
	rate, err := callsASecond(func() error {
		first := mathrand.N(apiRows - apiScanRows)
		return s.scan(ctx, s.loaded, bigtable.NewRange(apiKey(first), apiKey(first+apiScanRows)), apiScanRows, func(got bigtable.Row, i int) error {
			return s.verify(got, apiKey(first+i), first+i)
		})
	})
	return rate * apiScanRows, err
}

// scan checks each row of a range, and that there are so many.
func (*apiSide) scan(ctx context.Context, t *bigtable.Table, rows bigtable.RowRange, want int, check func(got bigtable.Row, i int) error) error {
	var wrong error
	seen := 0
	err := t.ReadRows(ctx, rows, func(got bigtable.Row) bool {
		wrong = check(got, seen)
		seen++
		return wrong == nil
	})
	if err = cmp.Or(err, wrong); err == nil && seen != want {
		err = fmt.Errorf("%v has %d rows, not %d", rows, seen, want)
	}
	return err
}

// writes makes new rows in scattered order. With the clock stopped, it reads them all back.
func (s *apiSide) writes(ctx context.Context) (float64, error) {
	s.turns++
	prefix := fmt.Sprintf("%d/", s.turns)
	key := func(row int) string { return fmt.Sprintf("%s%08x/%d", prefix, uint32(row)*2654435761, row) }
	var count atomic.Int64
	rate, err := callsASecond(func() error {
		row := int(count.Add(1))
		return s.written.Apply(ctx, key(row), s.mutation(row))
	})
	if err != nil {
		return 0, err
	}
	return rate, s.scan(ctx, s.written, bigtable.PrefixRange(prefix), int(count.Load()), func(got bigtable.Row, _ int) error {
		var place, row int
		_, err := fmt.Sscanf(got.Key(), prefix+"%x/%d", &place, &row)
		return cmp.Or(err, s.verify(got, key(row), row))
	})
}

// callsASecond has every caller make one call after another, for a turn.
func callsASecond(call func() error) (float64, error) {
	var calls atomic.Int64
	var callers sync.WaitGroup
	errs, began := make([]error, apiCallers), time.Now()
	for i := range errs {
		callers.Go(func() {
			for errs[i] == nil && time.Since(began) < apiTurn {
				errs[i] = call()
				calls.Add(1)
			}
		})
	}
	callers.Wait()
	return float64(calls.Load()) / time.Since(began).Seconds(), cmp.Or(errs...)
}
