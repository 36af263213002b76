package sstable

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"sort"
	"sync/atomic"

	"github.com/cespare/xxhash/v2"

	"github.com/kilnsim/kiln/internal/cache"
	"github.com/kilnsim/kiln/internal/codec"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/storage/entry"
	"github.com/kilnsim/kiln/nodes"
)

// Shared is what all the SSTables of one server have in common. Files never change,
// so nothing that is cached goes stale.
type Shared struct {
	Compressor codec.Compressor
	Blocks     *cache.Cache[blockID, *block]
	Rows       *cache.Cache[rowID, *cachedRow] // the scan cache

	lastFile     atomic.Uint64
	warmReads    atomic.Uint32 // see admitEvery
	spareBlocks  cache.Spares[block]
	spareBuffers cache.Spares[[]byte]
	spareCursors cache.Spares[codec.Cursor]
}

// NewShared returns caches of the given sizes, in bytes.
func NewShared(blockCache, scanCache int) *Shared {
	s := &Shared{Blocks: cache.New[blockID, *block](blockCache), Rows: cache.New[rowID, *cachedRow](scanCache)}
	s.Blocks.Hold, s.Blocks.Release = (*block).hold, (*block).release
	return s
}

// A Reader is an open SSTable, with its index and Bloom filter in memory. It is
// safe for concurrent use. Damage is reported as a *nodes.CorruptionError.
type Reader struct {
	name   string
	file   io.ReaderAt
	shared *Shared
	id     uint64
	format codec.Format
	index  []handle
	bloom  bloom

	fingerprint uint64

	// A search of the index begins with these, which lie closer together: for each block, the
	// eight bytes of its last row that follow what all the rows begin with.
	prefix []byte
	ranks  []uint64

	pinned atomic.Pointer[[]atomic.Pointer[block]] // nil unless the file is kept in memory
}

// Open reads the index of an SSTable that was written with the given size.
func Open(name string, file io.ReaderAt, size int64, shared *Shared) (*Reader, error) {
	r := &Reader{name: name, file: file, shared: shared, id: shared.lastFile.Add(1)}
	footerAt := size - int64(footerSize)
	if footerAt < 2*crcSize {
		return nil, r.corrupt(0, "the file is too short to be an SSTable")
	}
	footer, err := r.read(footerAt, int64(footerSize))
	if err != nil {
		return nil, err
	}
	footer, tail := footer[:footerSize-tailSize], footer[footerSize-tailSize:]
	if tail[0] != ^tail[1] || string(tail[2:]) != magic {
		return nil, r.corrupt(size-int64(tailSize), "the file does not end as an SSTable does")
	} else if tail[0] != version {
		return nil, fmt.Errorf("%s has SSTable format %d; this build reads only %d", name, tail[0], version)
	}
	footer, ok := cutCRC(footerAt, footer)
	if !ok {
		return nil, r.corrupt(footerAt, "the footer fails its checksum")
	}
	if err := r.format.UnmarshalBinary(footer[16:]); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	bloomAt, indexAt := binary.LittleEndian.Uint64(footer), binary.LittleEndian.Uint64(footer[8:])
	if indexAt > uint64(footerAt-crcSize) || indexAt < crcSize || bloomAt > indexAt-crcSize {
		return nil, r.corrupt(footerAt, "the index or the Bloom filter is outside the file")
	}
	if err := r.readIndex(int64(bloomAt), int64(indexAt), footerAt); err != nil {
		return nil, err
	}
	return r, nil
}

func (r *Reader) readIndex(bloomAt, indexAt, footerAt int64) error {
	both, err := r.read(bloomAt, footerAt-bloomAt)
	if err != nil {
		return err
	}
	contents, ok := cutCRC(bloomAt, both[:indexAt-bloomAt])
	if !ok {
		return r.corrupt(bloomAt, "the Bloom filter fails its checksum")
	}
	if r.bloom, err = parseBloom(contents); err != nil {
		return r.corrupt(bloomAt, err.Error())
	}
	if contents, ok = cutCRC(indexAt, both[indexAt-bloomAt:]); !ok {
		return r.corrupt(indexAt, "the index fails its checksum")
	}
	if r.index, ok = parseIndex(contents, bloomAt); !ok {
		return r.corrupt(indexAt, "the index does not match the blocks")
	}
	r.fingerprint = xxhash.Sum64(both)
	r.rankBlocks()
	return nil
}

// Describe records in meta what tells the file from any other, and what it takes to read its blocks without its footer.
func (r *Reader) Describe(meta *pb.SSTable) (err error) {
	if meta.Fingerprint = r.fingerprint; len(r.index) > 0 {
		meta.FirstItem = r.index[0].hash()
	}
	meta.BlockFormat, err = r.format.AppendBinary(nil)
	return err
}

// CheckFingerprint returns corruption unless the file has the given fingerprint, or that is 0.
// A write that went to the wrong file leaves parts whose own checksums are good.
func (r *Reader) CheckFingerprint(want uint64) error {
	if want != 0 && want != r.fingerprint {
		return r.corrupt(0, "the index or the Bloom filter is that of another file")
	}
	return nil
}

func (r *Reader) corrupt(offset int64, reason string) error {
	return &nodes.CorruptionError{File: r.name, Offset: offset, Reason: reason}
}

func (r *Reader) read(offset, size int64) ([]byte, error) {
	b := make([]byte, size)
	return b, r.readInto(b, offset)
}

func (r *Reader) readInto(b []byte, offset int64) error {
	n, err := r.file.ReadAt(b, offset)
	switch {
	case n == len(b):
		return nil
	case errors.Is(err, io.EOF):
		return r.corrupt(offset+int64(n), "the file is cut short")
	case errors.Is(err, fs.ErrNotExist): // a bucket does not keep a file for those who have it open
		return r.corrupt(offset, "the file is missing")
	default:
		return err
	}
}

// Pin sets whether blocks stay in memory once read, outside the cache.
func (r *Reader) Pin(on bool) {
	if pinned := r.pinned.Load() != nil; pinned && !on {
		r.pinned.Store(nil)
	} else if on && !pinned {
		r.pinned.CompareAndSwap(nil, new(make([]atomic.Pointer[block], len(r.index))))
	}
}

// Pinned is how many bytes of blocks stay in memory.
func (r *Reader) Pinned() (size int) {
	if pinned := r.pinned.Load(); pinned != nil {
		for i := range *pinned {
			if b := (*pinned)[i].Load(); b != nil {
				size += b.Size()
			}
		}
	}
	return size
}

// Blocks yields the first row and the stored size of each block that has rows in a range.
func (r *Reader) Blocks(start, end []byte) iter.Seq2[[]byte, int64] {
	return func(yield func([]byte, int64) bool) {
		for _, h := range r.index[r.find(&entry.Key{Row: start}):] {
			if entry.Beyond(h.first.Row, end) || !yield(h.first.Row, h.size) {
				return
			}
		}
	}
}

// Evict frees the file's share of the block cache. Its cached rows just grow old.
func (r *Reader) Evict() {
	for i := range r.index {
		r.shared.Blocks.Remove(blockID{r.id, i})
	}
}

func (r *Reader) rankBlocks() {
	const few = 8
	if len(r.index) <= few {
		return
	}
	first, last, n := r.index[0].first.Row, r.index[len(r.index)-1].last.Row, 0
	for n < min(len(first), len(last)) && first[n] == last[n] {
		n++
	}
	r.prefix, r.ranks = first[:n], make([]uint64, len(r.index))
	for i := range r.ranks {
		r.ranks[i] = r.rank(r.index[i].last.Row)
	}
}

func (r *Reader) rank(row []byte) uint64 {
	var next [8]byte
	copy(next[:], row[len(r.prefix):])
	return binary.BigEndian.Uint64(next[:])
}

// find returns the first block that does not end before k.
func (r *Reader) find(k *entry.Key) int {
	if r.ranks == nil || !bytes.HasPrefix(k.Row, r.prefix) {
		return sort.Search(len(r.index), func(i int) bool { return codec.Compare(&r.index[i].last, k) >= 0 })
	}
	own := r.rank(k.Row)
	return sort.Search(len(r.ranks), func(i int) bool {
		return r.ranks[i] > own || r.ranks[i] == own && codec.Compare(&r.index[i].last, k) >= 0
	})
}

// Select returns a cursor that is good for the selection, or nil if the file has
// nothing of it. The cursor is in room.
func (r *Reader) Select(s *entry.Selection, room *Room) (entry.Cursor, error) {
	row, single := entry.Only(s.Start, s.End)
	if single && !r.bloom.admits(row, s.Columns) {
		return nil, nil
	}
	i := r.find(&entry.Key{Row: s.Start})
	if i == len(r.index) || entry.Beyond(r.index[i].first.Row, s.End) {
		return nil, nil
	}
	c := room.next(r, i)
	if single && (i+1 == len(r.index) || !bytes.Equal(r.index[i+1].first.Row, row)) {
		return c.selectRow(row)
	}
	return c, nil
}

// Sweep returns a cursor for one pass over the whole file. It reads ahead, and goes
// around the caches: they would hide damage, and lose what reads need.
func (r *Reader) Sweep() entry.Cursor {
	c := new(Room).next(r, 0)
	c.sweep = new(window)
	return c
}
