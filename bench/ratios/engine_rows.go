package main

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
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

// A dataset is some rows, each with one value.
type dataset struct {
	count, valueSize int
	added            *atomic.Int64 // rows, by writers
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// fill makes a row's value, whose size is a multiple of 100. Each 50 random bytes come twice,
// so that it compresses to about half, as db_bench's do. It ends in a checksum that is
// seeded with the row's number, and so can be verified at little cost to either engine.
func fill(value []byte, number int) []byte {
	var random rand.PCG
	random.Seed(uint64(number), 0)
	for rest := value; len(rest) > 0; rest = rest[100:] {
		for i := 0; i < 50; i += 8 {
			binary.LittleEndian.PutUint64(rest[i:], random.Uint64())
		}
		copy(rest[50:100], rest)
	}
	end := len(value) - 4
	binary.LittleEndian.PutUint32(value[end:], crc32.Update(uint32(number), castagnoli, value[:end]))
	return value
}

// fresh returns the number of the nth row that writers add.
func (d *dataset) fresh(n int) int {
	const stride = 61_803 // has no factor in common with a count
	return n*stride%d.count*keyGap + 1 + n/d.count
}

// verify checks what was read for a row.
func (d *dataset) verify(number int, want *rowKey, key, value []byte) error {
	if end := d.valueSize - 4; !bytes.Equal(key, want[:]) || len(value) != d.valueSize ||
		binary.LittleEndian.Uint32(value[end:]) != crc32.Update(uint32(number), castagnoli, value[:end]) {
		return fmt.Errorf("for the row %q, read %q with the value %.20q", *want, key, value)
	}
	return nil
}
