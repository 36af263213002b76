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

// A Compressor compresses and decompresses blocks, reusing its working memory.
// The zero value is ready, and safe for concurrent use.
type Compressor struct {
	encoderOnce, decoderOnce sync.Once
	encoder                  *zstd.Encoder
	decoder                  *zstd.Decoder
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
		c.encoderOnce.Do(func() {
			// The options are constants, so there is no error to handle.
			c.encoder, _ = zstd.NewWriter(nil, zstd.WithEncoderCRC(false), zstd.WithWindowSize(1<<20), zstd.WithLowerEncoderMem(true))
		})
		return c.encoder.EncodeAll(block, nil), nil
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
		c.decoderOnce.Do(func() {
			c.decoder, _ = zstd.NewReader(nil, zstd.WithDecoderMaxMemory(MaxBlockSize), zstd.WithDecoderConcurrency(0))
		})
		return c.decoder.DecodeAll(data, nil)
	default:
		return nil, fmt.Errorf("unknown %v", with)
	}
}

func tooLarge(size int) error {
	return fmt.Errorf("a block of %d bytes is over the limit of %d", size, MaxBlockSize)
}
