package sstable

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"sort"

	"github.com/kilnsim/kiln/codec"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/table"
	"github.com/kilnsim/kiln/tablet/internal/entry"
)

// A Reader is an open SSTable, with its index in memory. It is safe for
// concurrent use. Damage is reported as a *nodes.CorruptionError.
type Reader struct {
	name       string
	file       io.ReaderAt
	compressor *codec.Compressor
	index      []blockHandle
}

type blockHandle struct {
	offset, size      int64
	firstRow, lastRow []byte
}

// Open reads the index of an SSTable that was written with the given size.
func Open(name string, file io.ReaderAt, size int64, compressor *codec.Compressor) (*Reader, error) {
	r := &Reader{name: name, file: file, compressor: compressor}
	footerAt := size - int64(footerSize)
	if footerAt < trailerSize {
		return nil, r.corrupt(0, "the file is too short to be an SSTable")
	}
	footer, err := r.read(footerAt, int64(footerSize))
	if err != nil {
		return nil, err
	}
	footer, hasMagic := bytes.CutSuffix(footer, []byte(magic))
	footer, ok := cutCRC(footer)
	if !hasMagic || !ok {
		return nil, r.corrupt(footerAt, "the footer fails its checksum")
	}
	if encoding, v := footer[8], footer[9]; encoding != prefixEncoding || v != version {
		return nil, fmt.Errorf("%s has SSTable format %d and key encoding %d; this build reads only %d and %d",
			name, v, encoding, version, prefixEncoding)
	}
	indexAt := binary.LittleEndian.Uint64(footer)
	if indexAt > uint64(footerAt-trailerSize) {
		return nil, r.corrupt(footerAt, "the index is outside the file")
	}
	return r, r.readIndex(int64(indexAt), footerAt)
}

func (r *Reader) readIndex(from, to int64) error {
	contents, err := r.readBlock(from, to-from)
	if err != nil {
		return err
	}
	d := decoder{rest: contents}
	var offset int64
	for len(d.rest) > 0 {
		size := d.uvarint()
		if size < trailerSize || size > uint64(from-offset) {
			d.fail()
			break
		}
		r.index = append(r.index, blockHandle{offset, int64(size), d.bytes(), d.bytes()})
		offset += int64(size)
	}
	if d.err != nil || offset != from {
		return r.corrupt(from, "the index does not match the blocks")
	}
	return nil
}

func (r *Reader) corrupt(offset int64, reason string) error {
	return &nodes.CorruptionError{File: r.name, Offset: offset, Reason: reason}
}

func (r *Reader) read(offset, size int64) ([]byte, error) {
	b := make([]byte, size)
	n, err := r.file.ReadAt(b, offset)
	switch {
	case n == len(b):
		return b, nil
	case errors.Is(err, io.EOF):
		return nil, r.corrupt(offset+int64(n), "the file is cut short")
	default:
		return nil, err
	}
}

func (r *Reader) readBlock(offset, size int64) ([]byte, error) {
	stored, err := r.read(offset, size)
	if err != nil {
		return nil, err
	}
	stored, ok := cutCRC(stored)
	if !ok {
		return nil, r.corrupt(offset, "a block fails its checksum")
	}
	last := len(stored) - 1
	contents, err := r.compressor.Decompress(table.Compression(stored[last]), stored[:last])
	if err != nil {
		return nil, r.corrupt(offset, err.Error())
	}
	return contents, nil
}

// Iterate returns the entries within bounds. It reads only blocks that overlap them.
func (r *Reader) Iterate(bounds entry.Bounds) entry.Iterator {
	first := sort.Search(len(r.index), func(i int) bool { return bytes.Compare(r.index[i].lastRow, bounds.Start) >= 0 })
	return &iterator{reader: r, bounds: bounds, unread: r.index[first:]}
}

type iterator struct {
	reader  *Reader
	bounds  entry.Bounds
	unread  []blockHandle
	offset  int64 // of the block being decoded
	block   decoder
	entry   entry.Entry
	started bool // has reached bounds.Start
}

func (it *iterator) Next() (*entry.Entry, error) {
	for {
		if len(it.block.rest) == 0 {
			if len(it.unread) == 0 || it.bounds.Beyond(it.unread[0].firstRow) {
				return nil, nil
			}
			h := it.unread[0]
			contents, err := it.reader.readBlock(h.offset, h.size)
			if err != nil {
				return nil, err
			}
			it.unread, it.offset, it.block = it.unread[1:], h.offset, decoder{rest: contents}
		}
		if it.block.entry(&it.entry); it.block.err != nil {
			return nil, it.reader.corrupt(it.offset, it.block.err.Error())
		}
		if it.bounds.Beyond(it.entry.Row) {
			it.unread, it.block = nil, decoder{}
			return nil, nil
		}
		if it.started = it.started || bytes.Compare(it.entry.Row, it.bounds.Start) >= 0; it.started {
			return &it.entry, nil
		}
	}
}
