package sstable

import (
	"encoding/binary"
	"io"

	"github.com/kilnsim/kiln/codec"
	"github.com/kilnsim/kiln/table"
	"github.com/kilnsim/kiln/tablet/internal/entry"
)

// writeSize is how many bytes are gathered for each write to the file.
const writeSize = 256 << 10

// Options say how to lay out a file.
type Options struct {
	BlockSize   int // a block ends with the entry that reaches this, before compression
	Compression table.Compression
	Compressor  *codec.Compressor
}

// Write writes all of source to out as an SSTable, and returns its size.
func Write(out io.Writer, source entry.Iterator, o Options) (size int64, err error) {
	w := &writer{out: out, options: o}
	for {
		e, err := source.Next()
		if err != nil {
			return 0, err
		}
		if e == nil {
			break
		}
		if len(w.block) == 0 {
			w.firstRow = append(w.firstRow[:0], e.Row...)
		}
		if w.block = appendEntry(w.block, &w.last, e); len(w.block) >= o.BlockSize {
			if err := w.endBlock(); err != nil {
				return 0, err
			}
		}
	}
	err = w.finish()
	return w.written, err
}

type writer struct {
	out     io.Writer
	options Options
	written int64
	pending []byte // whole blocks, not yet written
	index   []byte

	block    []byte
	firstRow []byte
	last     entry.Entry
}

func (w *writer) endBlock() error {
	size, err := w.appendBlock(w.block)
	if err != nil {
		return err
	}
	w.index = binary.AppendUvarint(w.index, uint64(size))
	w.index = appendBytes(appendBytes(w.index, w.firstRow), w.last.Row)
	w.block = w.block[:0]
	w.last = entry.Entry{Row: w.last.Row[:0], Family: w.last.Family[:0], Qualifier: w.last.Qualifier[:0]}
	if len(w.pending) < writeSize {
		return nil
	}
	return w.flush()
}

func (w *writer) appendBlock(contents []byte) (size int, err error) {
	compression := w.options.Compression
	stored, err := w.options.Compressor.Compress(compression, contents)
	if err != nil {
		return 0, err
	}
	if len(stored) >= len(contents) {
		stored, compression = contents, table.Uncompressed
	}
	from := len(w.pending)
	w.pending = appendCRC(append(append(w.pending, stored...), byte(compression)), from)
	return len(w.pending) - from, nil
}

func (w *writer) finish() error {
	if len(w.block) > 0 {
		if err := w.endBlock(); err != nil {
			return err
		}
	}
	indexOffset := w.written + int64(len(w.pending))
	if _, err := w.appendBlock(w.index); err != nil {
		return err
	}
	from := len(w.pending)
	w.pending = append(binary.LittleEndian.AppendUint64(w.pending, uint64(indexOffset)), prefixEncoding, version)
	w.pending = append(appendCRC(w.pending, from), magic...)
	return w.flush()
}

func (w *writer) flush() error {
	n, err := w.out.Write(w.pending)
	w.written += int64(n)
	w.pending = w.pending[:0]
	return err
}
