package main

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
)

// Rows are known by number. Those that are loaded are the multiples of keyGap. The
// number before each is never written, and the others are for writers.
const keyGap = 256

// A rowKey is a row's number as eight letters, after a prefix.
type rowKey [16]byte

func (k *rowKey) of(number int) []byte {
	x := uint64(uint32(number))
	x = (x | x<<16) & 0x0000ffff0000ffff
	x = (x | x<<8) & 0x00ff00ff00ff00ff
	x = (x | x<<4) & 0x0f0f0f0f0f0f0f0f
	copy(k[:], "row-key-")
	binary.BigEndian.PutUint64(k[8:], x+0x6161616161616161)
	return k[:]
}

// A dataset gives each row's value. Values compress to about half, as db_bench's do.
type dataset struct {
	count, valueSize int
	text             []byte
	added            *atomic.Int64 // rows, by writers
}

const textBits = 20

func newDataset(count, valueSize int) dataset {
	d := dataset{count: count, valueSize: valueSize, added: new(atomic.Int64)}
	random := rand.NewChaCha8([32]byte{})
	for len(d.text) < 1<<textBits+valueSize+100 {
		var half [50]byte
		_, _ = random.Read(half[:]) // it never fails
		d.text = append(append(d.text, half[:]...), half[:]...)
	}
	return d
}

func (d *dataset) value(number int) []byte {
	at := uint64(number) * 0x9e3779b97f4a7c15 >> (64 - textBits)
	return d.text[at-at%100:][:d.valueSize]
}

// fresh returns the number of the nth row that writers add.
func (d *dataset) fresh(n int) int {
	const stride = 61_803 // has no factor in common with a count
	return n*stride%d.count*keyGap + 1 + n/d.count
}

// verify checks what was read for a row.
func (d *dataset) verify(number int, want *rowKey, key, value []byte) error {
	if !bytes.Equal(key, want[:]) || !bytes.Equal(value, d.value(number)) {
		return fmt.Errorf("for the row %q, read %q with the value %.20q", *want, key, value)
	}
	return nil
}
