package codec

import (
	"compress/lzw"
	"sync"

	"github.com/klauspost/compress/zstd"
)

// A Compressor holds the working memory of writers and readers, for reuse. One serves
// a whole server. The zero value is ready, and safe for concurrent use.
type Compressor struct {
	drafts               spares[draft]
	smallZstd, largeZstd spares[zstd.Encoder]
	zstdDecoders         spares[zstd.Decoder]
	lzwWriters           spares[lzw.Writer]
	lzwReaders           spares[lzw.Reader]
}

// spares holds as many of a thing as have ever been in use at once. A sync.Pool would
// drop them at each collection, and some take a megabyte to make.
type spares[T any] struct {
	mu   sync.Mutex
	idle []*T
}

// take returns nil if nothing is idle.
func (s *spares[T]) take() *T {
	s.mu.Lock()
	defer s.mu.Unlock()
	n := len(s.idle) - 1
	if n < 0 {
		return nil
	}
	thing := s.idle[n]
	s.idle[n], s.idle = nil, s.idle[:n]
	return thing
}

func (s *spares[T]) put(thing *T) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.idle = append(s.idle, thing)
}
