package main

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"slices"

	"github.com/klauspost/compress/s2"
	"github.com/klauspost/compress/zstd"

	"github.com/kilnsim/kiln/internal/codec"
	"github.com/kilnsim/kiln/table"
)

// A subject is a way to store pages in blocks.
type subject interface {
	name() string

	// encode appends a block of the first n pages, cut once it reaches blockSize in the cache.
	encode(dst []byte, pages []page, blockSize int) (stored []byte, n int, err error)

	// decode opens a block of the pages and gives every value to visit.
	decode(stored []byte, pages []page, visit func(i int, value []byte)) (opened, error)
}

// opened is a block as the cache would hold it.
type opened struct {
	size  int
	block *codec.Block // nil for a baseline
}

func subjects() ([]subject, error) {
	// The level is the default, as in Kiln, and so is the lack of a checksum.
	encoder, err := zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1), zstd.WithEncoderCRC(false))
	if err != nil {
		return nil, err
	}
	decoder, err := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1))
	if err != nil {
		return nil, err
	}
	zipper, unzipper := gzip.NewWriter(nil), new(gzip.Reader)
	all := []subject{
		&plain{
			label:      plainZstd,
			compress:   func(dst, src []byte) ([]byte, error) { return encoder.EncodeAll(src, dst), nil },
			decompress: func(dst, src []byte) ([]byte, error) { return decoder.DecodeAll(src, dst[:0]) },
		},
		&plain{
			label:      "plain s2",
			compress:   func(dst, src []byte) ([]byte, error) { return s2.Encode(dst, src), nil },
			decompress: s2.Decode,
		},
		&plain{
			label: "plain gzip",
			compress: func(dst, src []byte) ([]byte, error) {
				out := bytes.NewBuffer(dst)
				zipper.Reset(out)
				_, err := zipper.Write(src)
				err = errors.Join(err, zipper.Close())
				return out.Bytes(), err
			},
			decompress: func(dst, src []byte) ([]byte, error) {
				if err := unzipper.Reset(bytes.NewReader(src)); err != nil {
					return nil, err
				}
				_, err := io.ReadFull(unzipper, dst)
				return dst, err
			},
		},
	}
	compressor := new(codec.Compressor)
	for _, longMatch := range table.LongMatches() {
		for _, compression := range table.Compressions() {
			format := codec.Format{Encoding: table.IndexedDelta, LongMatch: longMatch, Compression: compression}
			all = append(all, kiln{format, compressor})
		}
	}
	return all, nil
}

// plain is a baseline: a general compressor over the pages end to end. It has the
// advantage of storing no keys or lengths, and of decoding into a buffer that it reuses.
type plain struct {
	label                string
	compress, decompress func(dst, src []byte) ([]byte, error)
	buffer               []byte
}

func (p *plain) name() string { return p.label }

func (p *plain) encode(dst []byte, pages []page, blockSize int) (stored []byte, n int, err error) {
	for p.buffer = p.buffer[:0]; n < len(pages) && len(p.buffer) < blockSize; n++ {
		p.buffer = append(p.buffer, pages[n].html...)
	}
	stored, err = p.compress(dst, p.buffer)
	return stored, n, err
}

func (p *plain) decode(stored []byte, pages []page, visit func(int, []byte)) (opened, error) {
	size := sizeOf(pages)
	p.buffer = slices.Grow(p.buffer[:0], size+64) // zstd decodes faster with room to spare
	rest, err := p.decompress(p.buffer[:size], stored)
	if err != nil {
		return opened{}, err
	}
	for i, page := range pages {
		n := min(len(page.html), len(rest))
		visit(i, rest[:n])
		rest = rest[n:]
	}
	return opened{size: size}, nil
}

type kiln struct {
	format     codec.Format
	compressor *codec.Compressor
}

func (k kiln) name() string { return string(k.format.LongMatch) + " + " + string(k.format.Compression) }

func (k kiln) encode(dst []byte, pages []page, blockSize int) (stored []byte, n int, err error) {
	w, err := codec.NewBlockWriter(k.format, k.compressor)
	if err != nil {
		return nil, 0, err
	}
	for ; n < len(pages) && w.Size() < blockSize; n++ {
		w.Add(&pages[n].key, pages[n].html)
	}
	stored, err = w.Finish(dst)
	return stored, n, err
}

func (k kiln) decode(stored []byte, _ []page, visit func(int, []byte)) (opened, error) {
	block, err := codec.OpenBlock(k.format, stored, k.compressor)
	if err != nil {
		return opened{}, err
	}
	c := block.Cursor()
	for i, ok := 0, c.First(); ok; i, ok = i+1, c.Next() {
		value, err := c.Value()
		if err != nil {
			return opened{}, err
		}
		visit(i, value)
	}
	return opened{block.Size(), block}, c.Err()
}
