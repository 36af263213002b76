package main

import (
	"errors"
	"log"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
)

type pebbleEngine struct{ *pebble.DB }

// openPebble asks for the newest format, ten bits of Bloom filter for each key, and the
// fastest compression, which is MinLZ, as Kiln's default is.
func openPebble(dir string, cache int) (database, error) {
	o := &pebble.Options{CacheSize: int64(cache), MemTableSize: engineMemtable, FormatMajorVersion: pebble.FormatNewest, Logger: quietLogger{}}
	for i := range o.Levels {
		o.Levels[i].BlockSize, o.Levels[i].FilterPolicy = engineBlock, bloom.FilterPolicy(10)
	}
	o.ApplyCompressionSettings(func() pebble.DBCompressionSettings { return pebble.DBCompressionFastest })
	db, err := pebble.Open(dir, o)
	if err != nil {
		return nil, err
	}
	return pebbleEngine{db}, nil
}

type quietLogger struct{}

func (quietLogger) Infof(string, ...any)              {}
func (quietLogger) Errorf(format string, args ...any) { log.Printf(format, args...) }
func (quietLogger) Fatalf(format string, args ...any) { log.Fatalf(format, args...) }

func (p pebbleEngine) set(key, value []byte) error { return p.Set(key, value, pebble.Sync) }
func (p pebbleEngine) close() error                { return p.Close() }

func (p pebbleEngine) load(rows dataset, order []int) error {
	var key rowKey
	value := make([]byte, rows.valueSize)
	for _, i := range order {
		if err := p.Set(key.of(i*keyGap), fill(value, i*keyGap), pebble.NoSync); err != nil {
			return err
		}
	}
	return nil
}

func (p pebbleEngine) settle() error {
	err := p.Flush()
	for idle := 0; err == nil && idle < 5; time.Sleep(10 * time.Millisecond) {
		if idle++; p.Metrics().Compact.NumInProgress > 0 {
			idle = 0
		}
	}
	return err
}

func (p pebbleEngine) reader(visit func(key, value []byte) error) (get func([]byte) error, scan func() error) {
	get = func(key []byte) error {
		value, held, err := p.Get(key)
		if errors.Is(err, pebble.ErrNotFound) {
			return nil
		} else if err != nil {
			return err
		}
		return errors.Join(visit(key, value), held.Close())
	}
	return get, func() error {
		it, err := p.NewIter(nil)
		if err != nil {
			return err
		}
		for ok := it.First(); ok && err == nil; ok = it.Next() {
			var value []byte
			if value, err = it.ValueAndErr(); err == nil {
				err = visit(it.Key(), value)
			}
		}
		return errors.Join(err, it.Close())
	}
}

// seeker uses an iterator, since Get does not ask the Bloom filters of the last level.
func (p pebbleEngine) seeker(visit func(key, value []byte) error) func([]byte) error {
	options := &pebble.IterOptions{UseL6Filters: true}
	return func(key []byte) error {
		it, err := p.NewIter(options)
		if err != nil {
			return err
		}
		if it.SeekPrefixGE(key) {
			err = visit(it.Key(), it.Value())
		}
		return errors.Join(err, it.Close())
	}
}
