package main

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/kilnsim/kiln/internal/codec"
)

// A result is one subject's figures for one set.
type result struct {
	name                string
	baseline            bool
	stored, cached      int // bytes
	encode, decode, get stopwatch
}

// A stopwatch keeps the best time of each block. Other work on the machine then has to
// disturb the same block in every round to show in the total.
type stopwatch []time.Duration

func (s *stopwatch) stop(block int, start time.Time) {
	took := time.Since(start)
	if block == len(*s) {
		*s = append(*s, took)
	}
	(*s)[block] = min((*s)[block], took)
}

func (s stopwatch) seconds() (total float64) {
	for _, d := range s {
		total += d.Seconds()
	}
	return total
}

// measure gives every subject its turn in each round.
func measure(s set, all []subject, rounds, blockSize int) ([]result, error) {
	results := make([]result, len(all))
	for range rounds {
		for i, sub := range all {
			if err := results[i].round(sub, s.pages, blockSize); err != nil {
				return nil, fmt.Errorf("%s: %w", sub.name(), err)
			}
		}
	}
	return results, nil
}

func (r *result) round(sub subject, rest []page, blockSize int) error {
	r.name, r.stored, r.cached = sub.name(), 0, 0
	var stored []byte
	for block := 0; len(rest) > 0; block++ {
		var n int
		var err error
		start := time.Now()
		stored, n, err = sub.encode(stored[:0], rest, blockSize)
		r.encode.stop(block, start)
		if err != nil {
			return err
		}
		pages := rest[:n]
		rest = rest[n:]

		start = time.Now()
		open, err := sub.decode(stored, pages, func(int, []byte) {})
		r.decode.stop(block, start)
		if err != nil {
			return err
		}
		r.stored, r.cached, r.baseline = r.stored+len(stored), r.cached+open.size, open.block == nil

		if !r.baseline {
			order := rand.New(rand.NewPCG(3, 4)).Perm(n)
			start = time.Now()
			err = getEach(open.block, pages, order)
			r.get.stop(block, start)
		}
		if err := errors.Join(err, verify(sub, stored, pages)); err != nil {
			return fmt.Errorf("block %d: %w", block, err)
		}
	}
	return nil
}

// getEach does a point read of each page, with a new cursor and so a new buffer.
func getEach(block *codec.Block, pages []page, order []int) error {
	for _, i := range order {
		c := block.Cursor()
		if !c.Seek(&pages[i].key) {
			return errors.Join(fmt.Errorf("%s is missing", pages[i].key.Row), c.Err())
		}
		if value, err := c.Value(); err != nil || len(value) != len(pages[i].html) {
			return errors.Join(fmt.Errorf("%s has %d bytes", pages[i].key.Row, len(value)), err)
		}
	}
	return nil
}

func verify(sub subject, stored []byte, pages []page) error {
	seen, same := 0, 0
	_, err := sub.decode(stored, pages, func(i int, value []byte) {
		if seen++; i < len(pages) && bytes.Equal(value, pages[i].html) {
			same++
		}
	})
	if err == nil && (seen != len(pages) || same != seen) {
		err = fmt.Errorf("%d pages went in, and %d came out, of which %d are the same", len(pages), seen, same)
	}
	return err
}
