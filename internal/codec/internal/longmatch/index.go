package longmatch

import (
	"encoding/binary"
	"math/bits"
	"slices"
)

// tile is the size of the pieces that are indexed, and of the window that looks for them.
const tile = 32

// A slot of the index is zero, or names a tile:
//
//	 31      10    9    8       0
//	+----------+-----+-----------+
//	|  number  | own |    tag    |
//	+----------+-----+-----------+
//
// Own marks a tile of the value in hand, rather than of the history. The tag is more
// of the tile's hash, and is never zero. It turns away most windows without a look
// at the tile, which is seldom in the processor's cache. Numbers wrap past 128 MiB,
// which loses matches but no data, since every match is compared.
type slot uint32

const (
	tagMask    = 1<<9 - 1
	ownBit     = 1 << 9
	numberFrom = 10
)

func (s slot) offset() int { return int(s>>numberFrom) * tile }
func (s slot) own() bool   { return s&ownBit != 0 }

// An index finds tiles by their hash. It grows with the history, so a small block
// clears only a small table, and what it finds depends on nothing but the input.
type index struct {
	slots   []slot   // a power of two of them, at most half in use
	covered int      // bytes of the history whose tiles are in
	undo    []change // what the tiles of the value in hand displaced
}

type change struct {
	at  uint32
	was slot
}

func (x *index) reset() { x.slots, x.covered = x.slots[:0], 0 }

// cover brings in the history's new tiles, and makes room for those of a value.
func (x *index) cover(history []byte, valueSize int) {
	if tiles := (len(history) + valueSize) / tile; 2*tiles > len(x.slots) {
		size := 4 << bits.Len(uint(tiles))
		x.slots, x.covered = slices.Grow(x.slots[:0], size)[:size], 0
		clear(x.slots)
	}
	for ; x.covered+tile <= len(history); x.covered += tile {
		at, tag := place(hash((*[tile]byte)(history[x.covered:])), x.slots)
		x.slots[at] = slot(x.covered/tile)<<numberFrom | tag
	}
}

// addOwn adds a tile of the value in hand, until forgetValue.
func (x *index) addOwn(value []byte, offset int) {
	at, tag := place(hash((*[tile]byte)(value[offset:])), x.slots)
	x.undo = append(x.undo, change{at, x.slots[at]})
	x.slots[at] = slot(offset/tile)<<numberFrom | ownBit | tag
}

func (x *index) forgetValue() {
	for _, c := range slices.Backward(x.undo) {
		x.slots[c.at] = c.was
	}
	x.undo = x.undo[:0]
}

// find tries a window at each alignment, and returns where it stopped: at the first
// that may match a tile, or else with a zero slot.
func (x *index) find(value []byte, at, step int) (int, slot) {
	slots := x.slots
	for end := min(at+tile*step, len(value)-tile+1); at < end; at += step {
		i, tag := place(hash((*[tile]byte)(value[at:at+tile])), slots)
		if s := slots[i]; s&tagMask == tag {
			return at, s
		}
	}
	return at, 0
}

// hash does not roll. It takes only a few cycles, and so the window is free to jump.
func hash(b *[tile]byte) uint64 {
	hi, lo := bits.Mul64(
		binary.LittleEndian.Uint64(b[8:])*0x9e3779b97f4a7c15+binary.LittleEndian.Uint64(b[24:])^0x27d4eb2f165667c5,
		binary.LittleEndian.Uint64(b[16:])*0xc2b2ae3d27d4eb4f+binary.LittleEndian.Uint64(b[:])^0x165667b19e3779f9)
	return hi ^ lo
}

func place(hash uint64, slots []slot) (at uint32, tag slot) {
	return uint32(hash>>32) & uint32(len(slots)-1), slot(hash)&tagMask | 1
}
