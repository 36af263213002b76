package codec

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/kilnsim/kiln/internal/codec/internal/keys"
	"github.com/kilnsim/kiln/internal/codec/internal/longmatch"
	"github.com/kilnsim/kiln/table"
)

// The body of a block, before its last pass, is:
//
//	+-----------+------+------------+----------------+
//	| keys size | keys | link table | miniblock, ... |
//	+-----------+------+------------+----------------+
//	  uvarint
//
// There is a miniblock for each family, in the order in which they first appear. It is
// the family's values end to end, each as it is or as package longmatch encodes it.

// A BlockWriter makes blocks, one after another. It is not safe for concurrent use.
type BlockWriter struct {
	format     Format
	encoding   keys.Encoding
	compressor *Compressor
	draft      *draft // borrowed from the first Add of a block until its Finish
}

// A draft is a block in the making.
type draft struct {
	keys       [keys.Trie + 1]keys.Writer // by encoding, as tables take turns with a draft
	miniblocks []miniblock                // past its length are those of earlier blocks, for their memory
	links      []link
	valuesSize int // once the block is open
	err        error
	body       []byte
	keysBuffer []byte
}

// A draft that holds more than keepDraft is not reused, so that one huge value does
// not cost its memory for good.
const keepDraft = 32 << 20

func (d *draft) memory() int {
	size := cap(d.body) + 2*cap(d.keysBuffer) + cap(d.links)*spanSize
	all := d.miniblocks[:cap(d.miniblocks)]
	for i := range all {
		size += cap(all[i].plain) + all[i].encoder.Memory()
	}
	return size
}

type miniblock struct {
	family  []byte
	width   int    // as in the link table
	bytes   []byte // plain, or the encoder's
	plain   []byte
	encoder longmatch.Encoder
}

// NewBlockWriter returns a writer that borrows its memory from c.
func NewBlockWriter(f Format, c *Compressor) (*BlockWriter, error) {
	encoding, err := f.keyEncoding()
	if err != nil {
		return nil, err
	}
	return &BlockWriter{format: f, encoding: encoding, compressor: c}, nil
}

func (w *BlockWriter) borrow() *draft {
	if w.draft != nil {
		return w.draft
	}
	d := w.compressor.drafts.take()
	if d == nil {
		d = new(draft)
	}
	if d.keys[w.encoding] == nil {
		d.keys[w.encoding], d.err = keys.NewWriter(w.encoding)
	}
	d.miniblocks, d.links, d.valuesSize = d.miniblocks[:0], d.links[:0], 0
	w.draft = d
	return d
}

// Add copies an entry into the block. Keys must ascend. A value that is too large
// makes [BlockWriter.Finish] fail.
func (w *BlockWriter) Add(k *Key, value []byte) {
	d := w.borrow()
	if d.err == nil && len(value) > maxValueSize {
		d.err = fmt.Errorf("a value of %d bytes is over the limit of %d", len(value), maxValueSize)
	}
	if d.err != nil {
		return
	}
	d.keys[w.encoding].Add(k)
	number, fresh := d.miniblockOf(k.Family)
	m := &d.miniblocks[number]
	if fresh {
		m.encoder.Reset(w.format.LongMatch == table.Direct)
	}
	before := len(m.bytes)
	if w.format.LongMatch == table.NoLongMatch {
		m.plain = append(m.plain, value...)
		m.bytes = m.plain
	} else {
		m.encoder.Add(value)
		m.bytes = m.encoder.Bytes()
	}
	length := len(m.bytes) - before
	if fresh {
		m.width = length + 1
	} else if m.width != length+1 {
		m.width = 0
	}
	d.links = append(d.links, link{uint32(number), uint32(length)})
	if w.format.LongMatch == table.Classic {
		length = len(value)
	}
	d.valuesSize += length
}

// miniblockOf returns the number of a family's miniblock, and whether it is new.
func (d *draft) miniblockOf(family []byte) (number int, fresh bool) {
	// Rows tend to have the same families, so the search starts where the last ended.
	n := len(d.miniblocks)
	if n > 0 {
		number = int(d.links[len(d.links)-1].miniblock)
	}
	for range n {
		if bytes.Equal(d.miniblocks[number].family, family) {
			return number, false
		}
		number = (number + 1) % n
	}
	d.miniblocks = slices.Grow(d.miniblocks, 1)[:n+1]
	m := &d.miniblocks[n]
	m.family, m.bytes, m.plain = append(m.family[:0], family...), nil, m.plain[:0]
	return n, true
}

// Size is about the bytes that the block will take once it is opened, less a fixed
// overhead. It is zero for a block with no entries.
func (w *BlockWriter) Size() int {
	d := w.draft
	if d == nil || len(d.links) == 0 {
		return 0
	}
	size := d.keys[w.encoding].Size() + d.valuesSize
	if w.format.LongMatch == table.Classic {
		return size + len(d.links)*spanSize
	}
	if len(d.miniblocks) > 1 || d.miniblocks[0].width == 0 {
		size += len(d.links) * (spanSize + 1) // and about a byte in the stored table
	}
	return size
}

// Finish appends the stored block, which must have an entry, to dst. The writer is
// then empty, even after an error.
func (w *BlockWriter) Finish(dst []byte) ([]byte, error) {
	d, size := w.draft, w.Size()
	if d == nil {
		return dst, errors.New("a block has no entries")
	}
	w.draft = nil
	if d.err != nil {
		return dst, d.err
	}
	if err := checkSize(size); err != nil {
		return dst, err
	}
	d.keysBuffer = d.keys[w.encoding].Finish(d.keysBuffer[:0])
	d.body = binary.AppendUvarint(d.body[:0], uint64(len(d.keysBuffer)))
	d.body = appendLinks(append(d.body, d.keysBuffer...), d.miniblocks, d.links)
	for i := range d.miniblocks {
		d.body = append(d.body, d.miniblocks[i].bytes...)
	}
	if err := checkSize(len(d.body)); err != nil {
		return dst, err
	}
	if d.memory() <= keepDraft {
		defer w.compressor.drafts.put(d)
	}
	return w.compressor.compress(dst, w.format.Compression, d.body)
}
