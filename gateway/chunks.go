package gateway

import (
	"bytes"
	"slices"
	"sync"

	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/kilnsim/kiln/table"
)

const (
	// A message has whole rows up to about messageSize, or else only one row. A chunk has
	// at most that much of a value.
	messageSize = 512 << 10

	// A row is cut after the chunk that brings a message to cutSize, which keeps that
	// within the 4 MiB that gRPC's clients take by default.
	cutSize = 3 << 20
)

// The fields of a ReadRowsResponse, of its CellChunk, and of the wrapper around a name.
const (
	chunksField = 1

	rowKeyField    = 1
	familyField    = 2
	qualifierField = 3
	timestampField = 4
	labelsField    = 5
	valueField     = 6
	valueSizeField = 7
	commitRowField = 9

	wrappedField = 1
)

// chunks are those of the next ReadRowsResponse, already encoded. As structs they would
// take five allocations a cell, which is more than reading it does.
type chunks struct {
	encoded *[]byte // nil if there are none
	head    []byte  // of the chunk being added: all but its value
}

// A chunkPool has the memory of messages that have been sent. Unlike gRPC's own, it clears none.
type chunkPool struct{ spare sync.Pool }

var spareChunks chunkPool

func (p *chunkPool) Get(size int) *[]byte {
	b, ok := p.spare.Get().(*[]byte)
	if !ok {
		b = new([]byte)
	}
	*b = slices.Grow((*b)[:0], size)[:size]
	return b
}

// Put drops memory that a large row has swollen.
func (p *chunkPool) Put(b *[]byte) {
	if cap(*b) <= 2*messageSize {
		p.spare.Put(b)
	}
}

func (c *chunks) size() int {
	if c.encoded == nil {
		return 0
	}
	return len(*c.encoded)
}

// take returns the message for the codec, which sends it as it is. One that may wait long
// for its client must not hold much more memory than flow control counts.
func (c *chunks) take() mem.Buffer {
	b := c.encoded
	c.encoded = nil
	if len(*b) > cap(*b)/4 && !mem.IsBelowBufferPoolingThreshold(cap(*b)) {
		return mem.NewBuffer(b, &spareChunks)
	}
	defer spareChunks.Put(b)
	return mem.SliceBuffer(bytes.Clone(*b))
}

// addRow calls flush if the message has no room for the row, and cut wherever the row is
// too long for one.
func (c *chunks) addRow(row table.Row, flush, cut func()) {
	size := len(row.Key)
	for i := range row.Cells {
		size += len(row.Cells[i].Qualifier) + len(row.Cells[i].Value)
	}
	if c.size() > 0 && c.size()+size > messageSize {
		flush()
	}
	add := func(head, value []byte) {
		if c.size() >= cutSize {
			cut()
		}
		c.add(head, value)
	}
	for i := range row.Cells {
		cell, h := &row.Cells[i], c.head[:0]
		if i == 0 {
			h = appendString(h, rowKeyField, row.Key)
		}
		newFamily := i == 0 || cell.Family != row.Cells[i-1].Family
		if newFamily {
			h = appendWrapped(h, familyField, cell.Family)
		}
		if newFamily || cell.Qualifier != row.Cells[i-1].Qualifier {
			h = appendWrapped(h, qualifierField, cell.Qualifier)
		}
		h = appendNumber(h, timestampField, uint64(cell.Timestamp))
		if cell.Label != "" {
			h = appendString(h, labelsField, cell.Label)
		}
		rest := cell.Value
		for ; len(rest) > messageSize; h, rest = h[:0], rest[messageSize:] {
			add(appendNumber(h, valueSizeField, uint64(len(cell.Value))), rest[:messageSize])
		}
		if i == len(row.Cells)-1 {
			h = appendNumber(h, commitRowField, 1)
		}
		add(h, rest)
		c.head = h
	}
}

func (c *chunks) add(head, value []byte) {
	if c.encoded == nil {
		c.encoded = spareChunks.Get(0)
	}
	b := appendLength(*c.encoded, chunksField, len(head)+protowire.SizeTag(valueField)+protowire.SizeBytes(len(value)))
	*c.encoded = append(appendLength(append(b, head...), valueField, len(value)), value...)
}

func appendLength(b []byte, field protowire.Number, n int) []byte {
	return protowire.AppendVarint(protowire.AppendTag(b, field, protowire.BytesType), uint64(n))
}

func appendString(b []byte, field protowire.Number, s string) []byte {
	return append(appendLength(b, field, len(s)), s...)
}

func appendWrapped(b []byte, field protowire.Number, s string) []byte {
	return appendString(appendLength(b, field, protowire.SizeTag(wrappedField)+protowire.SizeBytes(len(s))), wrappedField, s)
}

func appendNumber(b []byte, field protowire.Number, n uint64) []byte {
	return protowire.AppendVarint(protowire.AppendTag(b, field, protowire.VarintType), n)
}
