package codec

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/kilnsim/kiln/internal/codec/internal/keys"
	"github.com/kilnsim/kiln/internal/codec/internal/longmatch"
	"github.com/kilnsim/kiln/table"
)

// A Block is an open block. Until it is reset it does not change, and is safe for concurrent use.
type Block struct {
	keys    keys.Block
	links   links
	encoded bool // values are in the direct form
	size    int
	body    []byte
}

// blockOverhead is about the size of a Block and of the largest keys.Block within it.
const blockOverhead = 640

// OpenBlock opens what [BlockWriter.Finish] stored. It does not keep stored.
func OpenBlock(f Format, stored []byte, c *Compressor) (*Block, error) {
	b := new(Block)
	if err := b.Reset(f, stored, c); err != nil {
		return nil, err
	}
	return b, nil
}

// Reset is [OpenBlock] into b, whose memory it reuses if that is about the right size. Nothing
// that was read from b may be in use. After an error, b is good only for another Reset.
func (b *Block) Reset(f Format, stored []byte, c *Compressor) error {
	encoding, err := f.keyEncoding()
	if err != nil {
		return err
	}
	body, err := c.decompress(b.body, f.Compression, stored)
	if err != nil {
		return err
	}
	r := numbers{rest: body}
	keysSize := int(r.next())
	if r.bad || keysSize > len(r.rest) {
		return errors.New("a block's keys are cut short")
	}
	keyBytes := r.rest[:keysSize:keysSize]
	*b = Block{body: body, encoded: f.LongMatch == table.Direct, size: cap(body)}
	if f.LongMatch == table.Classic {
		keyBytes, b.body = bytes.Clone(keyBytes), nil // to let the body go
	}
	if b.keys, err = keys.Open(encoding, keyBytes); err != nil {
		return err
	}
	if b.links, err = openLinks(r.rest[keysSize:], b.Len()); err != nil {
		return err
	}
	if f.LongMatch == table.Classic {
		if b.links, err = expand(&b.links, b.Len()); err != nil {
			return err
		}
		b.size = cap(keyBytes) + cap(b.links.values)
	}
	b.size += blockOverhead + len(b.links.spans)*spanSize + len(b.links.starts)*4
	return nil
}

// Size is the bytes of memory that b holds.
func (b *Block) Size() int { return b.size }

// Len is the number of entries.
func (b *Block) Len() int { return b.keys.Len() }

// Cursor returns a cursor that is at no entry until it is moved.
func (b *Block) Cursor() (c Cursor) {
	c.Reset(b)
	return c
}

// expand decodes n values in the classic form.
func expand(l *links, n int) (links, error) {
	// Every value is checked and measured before room is made for any. Meanwhile a
	// span is relative to its own miniblock.
	spans := make([]span, n)
	sizes := make([]uint32, max(len(l.starts), 1))
	total := 0
	for i := range spans {
		s := l.span(i)
		size := &sizes[l.miniblock(s)]
		v, err := longmatch.Parse(l.values[s.start:s.end], int(*size), min(maxValueSize, MaxBlockSize-total))
		if err != nil {
			return links{}, fmt.Errorf("value %d: %w", i, err)
		}
		spans[i] = span{*size, *size + uint32(v.Size())}
		*size, total = spans[i].end, total+v.Size()
	}
	starts, at := sizes, uint32(0)
	for i, size := range sizes {
		starts[i], at = at, at+size
	}
	values := make([]byte, total)
	for i, to := range spans {
		s := l.span(i)
		start := starts[l.miniblock(s)]
		history := values[start : start+to.start]
		v, err := longmatch.Parse(l.values[s.start:s.end], len(history), maxValueSize)
		if err != nil {
			return links{}, fmt.Errorf("value %d: %w", i, err)
		}
		v.Append(history, history)
		spans[i] = span{start + to.start, start + to.end}
	}
	return links{values: values, spans: spans}, nil
}
