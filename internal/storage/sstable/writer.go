package sstable

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"

	"github.com/kilnsim/kiln/internal/codec"
	"github.com/kilnsim/kiln/internal/storage/entry"
	"github.com/kilnsim/kiln/table"
)

// The index has two whole keys for each block. So that it stays a small part of the
// file, a block with a long key grows to many times that key's size.
const (
	longKey      = 128
	keysPerBlock = 16
)

const hashesPerList = 4096

// A Writer writes an SSTable. After an error it must not be used.
//
// A block ends between rows once it has reached the block size, so that a row costs
// one read. Only a row that fills a block by itself is cut.
type Writer struct {
	out       io.Writer
	format    codec.Format
	blockSize int
	bloomKind byte

	written int64
	pending []byte // whole parts, not yet written
	index   []byte
	hashes  []uint64
	earlier [][]uint64 // more of them; one list would take several times their size as it grew

	block    *codec.BlockWriter
	handle   handle // of the block, with keys in buffers of their own
	inBlock  bool
	rowStart int // the block's size before its last row
	rowHash  uint64
}

// NewWriter returns a writer for a group that has no field left to a default.
func NewWriter(out io.Writer, g table.Group, c *codec.Compressor) (_ *Writer, err error) {
	w := &Writer{out: out, blockSize: g.BlockSize, format: formatOf(g)}
	switch g.Bloom {
	case table.RowBloom:
		w.bloomKind = bloomRows
	case table.ColumnBloom:
		w.bloomKind = bloomColumns
	case table.NoBloom:
	}
	w.block, err = codec.NewBlockWriter(w.format, c)
	return w, err
}

func formatOf(g table.Group) codec.Format {
	return codec.Format{Encoding: g.Encoding, LongMatch: g.LongMatch, Compression: g.Compression}
}

// Add appends an entry, whose key must be after the one before.
func (w *Writer) Add(k *entry.Key, value []byte) error {
	h := &w.handle
	if len(k.Row) == 0 || codec.Compare(&h.last, k) >= 0 {
		return fmt.Errorf("an SSTable's keys are out of order at row %.80q", k.Row)
	}
	newRow := !bytes.Equal(k.Row, h.last.Row)
	full := w.blockSize
	if keySize := len(h.last.Row) + len(h.last.Qualifier); keySize > longKey {
		full = max(full, keysPerBlock*keySize)
	}
	// The largest value and what a block may have before it would not fit in one.
	if size := w.block.Size(); w.inBlock && (newRow && size >= full || size-w.rowStart >= full || len(value) > table.MaxBlockSize) {
		if err := w.endBlock(); err != nil {
			return err
		}
	}
	w.addHashes(k, newRow)
	if !w.inBlock || newRow {
		w.rowStart = w.block.Size()
	}
	if !w.inBlock {
		w.inBlock, h.hasMarker = true, false
		copyKey(&h.first, k)
	}
	copyKey(&h.last, k)
	h.hasMarker = h.hasMarker || k.Kind == entry.FamilyMarker
	w.block.Add(k, value)
	return nil
}

func copyKey(to, from *entry.Key) {
	*to = entry.Key{
		Row: append(to.Row[:0], from.Row...), Family: append(to.Family[:0], from.Family...), Qualifier: append(to.Qualifier[:0], from.Qualifier...),
		Kind: from.Kind, Timestamp: from.Timestamp, Sequence: from.Sequence,
	}
}

func (w *Writer) addHashes(k *entry.Key, newRow bool) {
	if newRow && w.bloomKind != 0 {
		w.rowHash = codec.BloomHash(k.Row)
		w.addHash(w.rowHash)
	}
	if w.bloomKind != bloomColumns {
		return
	}
	hash := columnHash(w.rowHash, k.Family, k.Qualifier)
	if k.Kind == entry.FamilyMarker {
		hash = familyHash(w.rowHash, k.Family)
	}
	if hash != w.hashes[len(w.hashes)-1] {
		w.addHash(hash)
	}
}

func (w *Writer) addHash(hash uint64) {
	if len(w.hashes) == hashesPerList {
		w.earlier, w.hashes = append(w.earlier, w.hashes), make([]uint64, 0, hashesPerList)
	}
	w.hashes = append(w.hashes, hash)
}

func (w *Writer) endBlock() (err error) {
	from := len(w.pending)
	if w.pending, err = w.block.Finish(w.pending); err != nil {
		return err
	}
	w.endPart(from)
	w.handle.size, w.inBlock = int64(len(w.pending)-from), false
	if w.index = appendHandle(w.index, &w.handle); len(w.pending) < ioSize {
		return nil
	}
	return w.flush()
}

// endPart adds the checksum of what is pending from the given place on, and returns
// that part's offset.
func (w *Writer) endPart(from int) uint64 {
	offset := w.written + int64(from)
	w.pending = binary.LittleEndian.AppendUint32(w.pending, checksum(offset, w.pending[from:]))
	return uint64(offset)
}

// Finish writes the rest of the file, and returns its size.
func (w *Writer) Finish() (size int64, err error) {
	if w.inBlock {
		if err := w.endBlock(); err != nil {
			return 0, err
		}
	}
	from := len(w.pending)
	if w.bloomKind != 0 {
		w.pending = codec.AppendBloom(append(w.pending, w.bloomKind), append(w.earlier, w.hashes)...)
	}
	bloomAt := w.endPart(from)

	from, w.pending = len(w.pending), append(w.pending, w.index...)
	indexAt := w.endPart(from)

	from = len(w.pending)
	w.pending = binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(w.pending, bloomAt), indexAt)
	if w.pending, err = w.format.AppendBinary(w.pending); err != nil {
		return 0, err
	}
	w.endPart(from)
	w.pending = append(append(w.pending, version, ^byte(version)), magic...)
	err = w.flush()
	return w.written, err
}

func (w *Writer) flush() error {
	n, err := w.out.Write(w.pending)
	w.written += int64(n)
	w.pending = w.pending[:0]
	return err
}
