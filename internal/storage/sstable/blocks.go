package sstable

import (
	"slices"
	"sync/atomic"

	"github.com/kilnsim/kiln/internal/codec"
)

// largestSpare is the most memory that an idle block or buffer may keep.
const largestSpare = 1 << 20

// A block is an open data block. Once the cache and every cursor have let go, its memory
// goes to the next one that is read: making and collecting it would cost more than the read.
// One that is never let go is merely garbage.
type block struct {
	codec.Block
	users  atomic.Int32
	shared *Shared
}

func (b *block) hold() { b.users.Add(1) }

func (b *block) release() {
	if b.users.Add(-1) == 0 && b.Size() <= largestSpare {
		b.shared.spareBlocks.Put(b)
	}
}

type blockID struct {
	file  uint64
	block int
}

// block returns a data block, from memory if it is there. The caller must release it.
func (r *Reader) block(i int) (b *block, inMemory bool, err error) {
	pinned := r.pinned.Load()
	if pinned != nil {
		if b := (*pinned)[i].Load(); b != nil {
			b.hold()
			return b, true, nil
		}
	}
	if b, inMemory = r.shared.Blocks.Get(blockID{r.id, i}); !inMemory {
		if b, err = r.readBlock(&r.index[i]); err != nil {
			return nil, false, err
		}
	}
	if pinned != nil {
		b.hold() // for good, since a read may find it there at any time
		(*pinned)[i].Store(b)
	} else if !inMemory {
		r.shared.Blocks.Put(blockID{r.id, i}, b, b.Size())
	}
	return b, inMemory, nil
}

func (r *Reader) readBlock(h *handle) (*block, error) {
	buffer := r.shared.spareBuffers.Take()
	stored := resize(*buffer, h.size)
	if cap(stored) <= largestSpare {
		*buffer = stored
	}
	defer r.shared.spareBuffers.Put(buffer)
	if err := r.readInto(stored, h.offset); err != nil {
		return nil, err
	}
	return r.openBlock(h, stored)
}

func resize(buffer []byte, size int64) []byte {
	if int64(cap(buffer)) < size {
		buffer = slices.Grow([]byte(nil), int(size))
	}
	return buffer[:size]
}

// openBlock does not keep stored.
func (r *Reader) openBlock(h *handle, stored []byte) (*block, error) {
	contents, ok := cutCRC(h.offset, stored)
	if !ok {
		return nil, r.corrupt(h.offset, "a block fails its checksum")
	}
	b := r.shared.spareBlocks.Take()
	if err := b.Reset(r.format, contents, &r.shared.Compressor); err != nil {
		return nil, r.corrupt(h.offset, err.Error())
	}
	if !r.matches(h, b) {
		return nil, r.corrupt(h.offset, "a block does not match the index")
	}
	b.shared = r.shared
	b.hold()
	return b, nil
}

// matches reports whether a block begins and ends with the keys that the index has for it. A block
// of another file, written here by mistake, passes its checksum if it had the same offset there.
func (r *Reader) matches(h *handle, b *block) bool {
	keys := r.shared.spareCursors.Take()
	if b.Size() <= largestSpare { // the cursor keeps the block in memory
		defer r.shared.spareCursors.Put(keys)
	}
	keys.Reset(&b.Block)
	return keys.First() && codec.Compare(keys.Key(), &h.first) == 0 && keys.Last() && codec.Compare(keys.Key(), &h.last) == 0
}

// A window is the part of a file that a sweep has read ahead.
type window struct {
	offset int64
	bytes  []byte
}

func (w *window) block(r *Reader, i int) (*block, error) {
	h, last := &r.index[i], &r.index[len(r.index)-1]
	if h.offset < w.offset || h.offset+h.size > w.offset+int64(len(w.bytes)) {
		w.offset, w.bytes = h.offset, resize(w.bytes, max(h.size, min(ioSize, last.offset+last.size-h.offset)))
		if err := r.readInto(w.bytes, w.offset); err != nil {
			w.bytes = nil
			return nil, err
		}
	}
	return r.openBlock(h, w.bytes[h.offset-w.offset:][:h.size])
}
