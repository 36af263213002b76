// Package codec encodes blocks of table data. Its functions do no I/O.
package codec

import (
	"fmt"
	"sync"

	"github.com/klauspost/compress/s2"
	"github.com/klauspost/compress/zstd"

	"github.com/kilnsim/kiln/table"
)

// MaxBlockSize is the largest block, before compression.
const MaxBlockSize = 128 << 20

// Below smallBlock, zstd's fastest level is used. The default level's larger
// tables cost more in cache misses than they gain on so little data.
const smallBlock = 8 << 10

// A Compressor compresses and decompresses blocks, reusing its working memory.
// The zero value is ready, and safe for concurrent use.
type Compressor struct {
	small, large spares[zstd.Encoder]
	decoders     spares[zstd.Decoder]
}

// spares holds as many coders as have ever been in use at once. A sync.Pool would
// drop them at each collection, and they take a megabyte to make.
type spares[T any] struct {
	mu   sync.Mutex
	idle []*T
}

func (s *spares[T]) use(create func() (*T, error), f func(*T) ([]byte, error)) (_ []byte, err error) {
	var coder *T
	s.mu.Lock()
	if n := len(s.idle); n > 0 {
		coder, s.idle = s.idle[n-1], s.idle[:n-1]
	}
	s.mu.Unlock()
	if coder == nil {
		if coder, err = create(); err != nil {
			return nil, err
		}
	}
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.idle = append(s.idle, coder)
	}()
	return f(coder)
}

// Compress returns block in the given compression. It may return block itself.
func (c *Compressor) Compress(with table.Compression, block []byte) ([]byte, error) {
	if len(block) > MaxBlockSize {
		return nil, tooLarge(len(block))
	}
	switch with {
	case table.Uncompressed:
		return block, nil
	case table.S2:
		return s2.Encode(nil, block), nil
	case table.Zstd:
		encoders, level := &c.large, zstd.SpeedDefault
		if len(block) < smallBlock {
			encoders, level = &c.small, zstd.SpeedFastest
		}
		return encoders.use(func() (*zstd.Encoder, error) {
			return zstd.NewWriter(nil, zstd.WithEncoderLevel(level), zstd.WithEncoderConcurrency(1),
				zstd.WithEncoderCRC(false), zstd.WithWindowSize(1<<20), zstd.WithLowerEncoderMem(true))
		}, func(e *zstd.Encoder) ([]byte, error) { return e.EncodeAll(block, nil), nil })
	default:
		return nil, fmt.Errorf("unknown %v", with)
	}
}

// Decompress undoes [Compressor.Compress]. It may return data itself.
func (c *Compressor) Decompress(with table.Compression, data []byte) ([]byte, error) {
	switch with {
	case table.Uncompressed:
		return data, nil
	case table.S2:
		if size, err := s2.DecodedLen(data); err == nil && size > MaxBlockSize {
			return nil, tooLarge(size)
		}
		return s2.Decode(nil, data)
	case table.Zstd:
		return c.decoders.use(func() (*zstd.Decoder, error) {
			return zstd.NewReader(nil, zstd.WithDecoderMaxMemory(MaxBlockSize), zstd.WithDecoderConcurrency(1))
		}, func(d *zstd.Decoder) ([]byte, error) { return d.DecodeAll(data, nil) })
	default:
		return nil, fmt.Errorf("unknown %v", with)
	}
}

func tooLarge(size int) error {
	return fmt.Errorf("a block of %d bytes is over the limit of %d", size, MaxBlockSize)
}
