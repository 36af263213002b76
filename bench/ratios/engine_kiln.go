package main

import (
	"errors"
	"sync"

	"github.com/kilnsim/kiln/tablet/embedded"
)

type kilnEngine struct{ *embedded.Tablet }

// openKiln shares the cache out between blocks and rows about as the default settings do.
func openKiln(dir string, cache int) (database, error) {
	t, err := embedded.Open(dir, embedded.Options{Memtable: engineMemtable, BlockCache: cache - cache/8, ScanCache: cache / 8, BlockSize: engineBlock})
	if err != nil {
		return nil, err
	}
	return kilnEngine{t}, nil
}

func (k kilnEngine) set(key, value []byte) error { return k.Set(key, value) }
func (k kilnEngine) settle() error               { return k.Flush() }
func (k kilnEngine) close() error                { k.Close(); return nil }

func (k kilnEngine) load(rows dataset, order []int) error {
	errs := make([]error, 512)
	var writers sync.WaitGroup
	for w := range errs {
		writers.Go(func() {
			var key rowKey
			value := make([]byte, rows.valueSize)
			for i := w; i < len(order) && errs[w] == nil; i += len(errs) {
				errs[w] = k.set(key.of(order[i]*keyGap), fill(value, order[i]*keyGap))
			}
		})
	}
	writers.Wait()
	return errors.Join(errs...)
}

func (k kilnEngine) reader(visit func(key, value []byte) error) (get func([]byte) error, scan func() error) {
	r := k.NewReader(func(row, _, value []byte) error { return visit(row, value) })
	return r.Row, func() error { return r.Scan(nil, nil) }
}

func (k kilnEngine) seeker(visit func(key, value []byte) error) func([]byte) error {
	get, _ := k.reader(visit)
	return get
}
