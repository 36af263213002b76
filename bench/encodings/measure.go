package main

import (
	"log"
	"math/rand/v2"
	"time"

	"github.com/kilnsim/kiln/internal/codec"
	"github.com/kilnsim/kiln/table"
)

// A timing keeps the best cost that a piece of work has shown.
type timing struct {
	work   func() (operations int)
	warmUp time.Duration // untimed, to win back the processor's caches from other work
	best   float64       // nanoseconds for an operation
}

func (t *timing) round() {
	for start := time.Now(); time.Since(start) < t.warmUp; {
		t.work()
	}
	operations, start := 0, time.Now()
	for time.Since(start) < roundTime {
		operations += t.work()
	}
	if cost := float64(time.Since(start).Nanoseconds()) / float64(operations); t.best == 0 || cost < t.best {
		t.best = cost
	}
}

// A contestant is a table in one encoding, at one block size.
type contestant struct {
	parts  [][]entry
	blocks []*codec.Block
	writer *codec.BlockWriter
	size   float64 // as a fraction of plain

	hot, spread, cursor, forward, backward, encode timing
}

func (c *contestant) timings() []*timing {
	return []*timing{&c.hot, &c.spread, &c.cursor, &c.forward, &c.backward, &c.encode}
}

// A target is a stored key, and the block that has it.
type target struct {
	key   codec.Key
	block int
}

// pickTargets draws from the blocks in [from, to), too many times for the
// processor to learn the branches.
func pickTargets(parts [][]entry, from, to int) []target {
	r := rand.New(rand.NewPCG(3, 4))
	var a arena
	targets := make([]target, 1<<15)
	for i := range targets {
		block := from + r.IntN(to-from)
		targets[i] = target{a.key(&parts[block][r.IntN(len(parts[block]))].key), block}
	}
	return targets
}

func must(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func newContestant(e table.Encoding, parts [][]entry, hot, spread []target) *contestant {
	format := codec.Format{Encoding: e, LongMatch: table.NoLongMatch, Compression: table.Uncompressed}
	compressor := &codec.Compressor{}
	writer, err := codec.NewBlockWriter(format, compressor)
	must(err)
	c := &contestant{parts: parts, writer: writer}
	plain, encoded := 0, 0
	for _, part := range parts {
		stored := c.write(nil, part)
		block, err := codec.OpenBlock(format, stored, compressor)
		must(err)
		c.blocks = append(c.blocks, block)
		encoded += len(stored)
		for i := range part {
			plain += part[i].plainSize()
		}
	}
	c.size = float64(encoded) / float64(plain)

	c.hot.work, c.spread.work = c.seeks(hot), c.seeks(spread)
	c.hot.warmUp = 2 * roundTime
	c.cursor.work = func() int {
		for range batch {
			cursor := c.blocks[0].Cursor()
			must(cursor.Err())
		}
		return batch
	}
	c.forward.work, c.backward.work = c.eachBlock(c.scanForward), c.eachBlock(c.scanBackward)
	var buffer []byte
	c.encode.work = c.eachBlock(func(i int) int {
		buffer = c.write(buffer[:0], parts[i])
		return len(parts[i])
	})
	return c
}

func (c *contestant) write(dst []byte, part []entry) []byte {
	for i := range part {
		c.writer.Add(&part[i].key, part[i].value)
	}
	dst, err := c.writer.Finish(dst)
	must(err)
	return dst
}

// batch is the number of short operations between two looks at the clock.
const batch = 128

func (c *contestant) seeks(targets []target) func() int {
	next := 0
	return func() int {
		for i := range batch {
			t := &targets[next+i]
			cursor := c.blocks[t.block].Cursor()
			if !cursor.Seek(&t.key) || cursor.Key().Sequence != t.key.Sequence {
				log.Fatalf("a seek misses %v (error: %v)", t.key, cursor.Err())
			}
		}
		next = (next + batch) % len(targets)
		return batch
	}
}

// eachBlock returns work that takes the blocks in turn.
func (c *contestant) eachBlock(visit func(block int) (keys int)) func() int {
	i := -1
	return func() int {
		i = (i + 1) % len(c.blocks)
		keys := visit(i)
		if keys != len(c.parts[i]) {
			log.Fatalf("block %d gives %d keys of %d", i, keys, len(c.parts[i]))
		}
		return keys
	}
}

func (c *contestant) scanForward(block int) (keys int) {
	cursor := c.blocks[block].Cursor()
	for ok := cursor.First(); ok; ok = cursor.Next() {
		keys++
	}
	return keys
}

func (c *contestant) scanBackward(block int) (keys int) {
	cursor := c.blocks[block].Cursor()
	for ok := cursor.Last(); ok; ok = cursor.Prev() {
		keys++
	}
	return keys
}
