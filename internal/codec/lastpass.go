package codec

import (
	"bytes"
	"compress/lzw"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/klauspost/compress/s2"
	"github.com/klauspost/compress/zstd"

	"github.com/kilnsim/kiln/table"
)

// A stored block is its body after the last pass:
//
//	+-------------+---------+
//	| compression | payload |
//	+-------------+---------+
//
// The first byte is numbered as in a Format. It is the format's own, or "none" where
// that gained nothing. The payload is the body itself, an S2 block, a zstd frame with
// no checksum, an LZW stream with 8-bit literals, least significant bit first, or pieces of MinLZ.

// Below smallBlock, zstd's fastest level is used. The default level's larger
// tables cost more in cache misses than they gain on so little data.
const smallBlock = 8 << 10

// compress appends body as a stored block.
func (c *Compressor) compress(dst []byte, with table.Compression, body []byte) ([]byte, error) {
	if with != table.Uncompressed {
		var err error
		out := append(dst, numberOf(compressions(), with)) //nolint:gocritic // dst is kept to fall back on
		switch with {
		case table.S2:
			out = slices.Grow(out, s2.MaxEncodedLen(len(body)))
			out = out[:len(out)+len(s2.Encode(out[len(out):], body))]
		case table.MinLZ:
			out, err = appendMinLZ(out, body)
		case table.Zstd:
			out, err = c.appendZstd(out, body)
		default:
			out, err = c.appendLZW(out, body)
		}
		if err != nil {
			return dst, err
		}
		if len(out)-len(dst) <= len(body) {
			return out, nil
		}
		dst = out[:len(dst)]
	}
	return append(append(dst, numberOf(compressions(), table.Uncompressed)), body...), nil
}

// decompress returns the body of a stored block, perhaps in spare. The body's capacity is
// the memory that it holds.
func (c *Compressor) decompress(spare []byte, with table.Compression, stored []byte) ([]byte, error) {
	if len(stored) == 0 {
		return nil, errors.New("a block is empty")
	}
	payload := stored[1:]
	switch used := nameOf(compressions(), stored[0]); {
	case used == table.Uncompressed:
		if err := checkSize(len(payload)); err != nil {
			return nil, err
		}
		return append(roomFor(spare, len(payload)), payload...), nil
	case used != with:
		return nil, fmt.Errorf("a block has compression %d where %s was expected", stored[0], with)
	case used == table.S2:
		return decodeS2(spare, payload)
	case used == table.MinLZ:
		return decodeMinLZ(spare, payload)
	case used == table.Zstd:
		return c.decodeZstd(spare, payload)
	default:
		return c.decodeLZW(payload)
	}
}

// fits reports whether spare holds size bytes with little waste.
func fits(spare []byte, size int) bool { return size <= cap(spare) && cap(spare) <= size+size/4 }

// roomFor returns an empty slice. A new one shows all the room that the allocator gave, so
// that it may fit the next block too.
func roomFor(spare []byte, size int) []byte {
	if fits(spare, size) {
		return spare[:0]
	}
	return slices.Grow([]byte(nil), size)
}

func checkSize(size int) error {
	if size > MaxBlockSize {
		return fmt.Errorf("a block of %d bytes is over the limit of %d", size, MaxBlockSize)
	}
	return nil
}

func (c *Compressor) appendZstd(dst, body []byte) (_ []byte, err error) {
	encoders, level := &c.largeZstd, zstd.SpeedDefault
	if len(body) < smallBlock {
		encoders, level = &c.smallZstd, zstd.SpeedFastest
	}
	e := encoders.take()
	if e == nil {
		// A single segment states its size, so the decoder allocates once.
		e, err = zstd.NewWriter(nil, zstd.WithEncoderLevel(level), zstd.WithEncoderConcurrency(1),
			zstd.WithEncoderCRC(false), zstd.WithSingleSegment(true), zstd.WithWindowSize(2<<20),
			zstd.WithLowerEncoderMem(true))
		if err != nil {
			return nil, err
		}
	}
	defer encoders.put(e)
	return e.EncodeAll(body, dst), nil
}

// decodeZstd relies on the library to allocate no more than the payload could decode to.
func (c *Compressor) decodeZstd(spare, payload []byte) (_ []byte, err error) {
	d := c.zstdDecoders.take()
	if d == nil {
		d, err = zstd.NewReader(nil, zstd.WithDecoderMaxMemory(MaxBlockSize), zstd.WithDecoderConcurrency(1))
		if err != nil {
			return nil, err
		}
	}
	defer c.zstdDecoders.put(d)
	var h zstd.Header
	if h.Decode(payload) != nil || h.FrameContentSize > MaxBlockSize || !fits(spare, int(h.FrameContentSize)) {
		spare = nil
	}
	return d.DecodeAll(payload, spare[:0])
}

func (c *Compressor) appendLZW(dst, body []byte) ([]byte, error) {
	w := c.lzwWriters.take()
	if w == nil {
		w = new(lzw.Writer)
	}
	defer c.lzwWriters.put(w)
	out := &sink{dst}
	w.Reset(out, lzw.LSB, 8)
	_, err := w.Write(body)
	err = errors.Join(err, w.Close())
	dst, out.bytes = out.bytes, nil
	return dst, err
}

// A sink has the methods that keep an lzw.Writer from allocating a buffer of its own.
type sink struct{ bytes []byte }

func (s *sink) Write(b []byte) (int, error) { s.bytes = append(s.bytes, b...); return len(b), nil }
func (s *sink) WriteByte(b byte) error      { s.bytes = append(s.bytes, b); return nil }
func (s *sink) Flush() error                { return nil }

func (c *Compressor) decodeLZW(payload []byte) ([]byte, error) {
	r := c.lzwReaders.take()
	if r == nil {
		r = new(lzw.Reader)
	}
	defer c.lzwReaders.put(r)
	in := bytes.NewReader(payload)
	defer in.Reset(nil)
	r.Reset(in, lzw.LSB, 8)
	body, err := io.ReadAll(io.LimitReader(r, MaxBlockSize+1))
	if err != nil {
		return nil, fmt.Errorf("decoding LZW: %w", err)
	}
	if err := checkSize(len(body)); err != nil {
		return nil, err
	}
	if cap(body) > len(body)+len(body)/8 {
		body = bytes.Clone(body) // or the cache would hold the slack
	}
	return body, nil
}
