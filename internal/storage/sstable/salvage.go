package sstable

import (
	"bytes"
	"encoding/binary"
	"errors"
	"iter"

	"github.com/cespare/xxhash/v2"

	"github.com/kilnsim/kiln/internal/codec"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/internal/storage/entry"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/table"
)

// Remains is what can be read of an SSTable that may be damaged.
type Remains struct {
	Damage *nodes.CorruptionError // the first that was found, or nil
	Lost   []table.Range          // rows that may have had entries in the blocks that are lost

	// Guessed says that the blocks were decoded by assumed settings. If the file had others, values may be wrong.
	Guessed bool

	r *Reader // with the sound blocks alone in its index
}

// Salvage finds the sound blocks in what is left of a file. If neither the file nor meta says
// how they are encoded, it assumes the settings of the given group. The only errors are for a
// format that is too new.
func Salvage(meta *pb.SSTable, data []byte, assumed table.Group) (*Remains, error) {
	shared := NewShared(0, 0)
	r, err := Open(meta.Name, bytes.NewReader(data), meta.Size, shared)
	if err == nil {
		if err := r.CheckFingerprint(meta.Fingerprint); err != nil {
			return remains(nil, err, table.Range{}) // whatever matches this index is another file's
		}
		return sift(r)
	} else if !nodes.IsCorruption(err) {
		return nil, err
	}
	r = &Reader{name: meta.Name, file: bytes.NewReader(data), shared: shared}
	footer := footerOf(data, meta.Size)
	guessed := (footer == nil || r.format.UnmarshalBinary(footer[16:]) != nil) && r.format.UnmarshalBinary(meta.BlockFormat) != nil
	if guessed {
		r.format = formatOf(assumed.WithDefaults())
	}
	end := r.scanBlocks(data)
	fingerprint, indexed := scanIndex(data, end)
	switch {
	case len(r.index) == 0 || indexed && meta.Fingerprint != 0 && fingerprint != meta.Fingerprint:
		return remains(nil, err, table.Range{})
	case guessed:
		s, _ := remains(r, err, table.Range{})
		s.Guessed = true
		return s, nil
	case indexed || footer != nil && binary.LittleEndian.Uint64(footer) == uint64(end):
		return remains(r, err)
	}
	return remains(r, err, table.Range{Start: string(r.index[len(r.index)-1].last.Row)})
}

func remains(r *Reader, damage error, lost ...table.Range) (*Remains, error) {
	corruption, _ := errors.AsType[*nodes.CorruptionError](damage)
	return &Remains{Damage: corruption, Lost: lost, r: r}, nil
}

// sift drops the blocks that cannot be read from r's index.
func sift(r *Reader) (*Remains, error) {
	var sound []handle
	var lost []table.Range
	var damage error
	for i, h := range r.index {
		err := r.eachIn(r.index[i:i+1], func(*entry.Key, []byte) error { return nil })
		if err == nil {
			sound = append(sound, h)
			continue
		}
		if damage == nil {
			damage = err
		}
		rows := table.Range{Start: string(h.first.Row), End: string(h.last.Row) + "\x00"}
		if n := len(sound); i > 0 && (n == 0 || sound[n-1].offset != r.index[i-1].offset) {
			lost[len(lost)-1].End = rows.End
		} else {
			lost = append(lost, rows)
		}
	}
	r.index = sound
	return remains(r, damage, lost...)
}

// Each calls visit with the entries of the sound blocks in order, until it returns an error.
// The key and the value are valid only during the call.
func (s *Remains) Each(visit func(k *entry.Key, value []byte) error) error {
	if s.r == nil {
		return nil
	}
	return s.r.eachIn(s.r.index, visit)
}

// Group returns the settings with which to write the entries again.
func (s *Remains) Group() table.Group {
	const blockSize = 64 << 10
	g := table.Group{BlockSize: blockSize}
	if s.r != nil {
		g.Encoding, g.LongMatch, g.Compression = s.r.format.Encoding, s.r.format.LongMatch, s.r.format.Compression
	}
	return g.WithDefaults()
}

func (r *Reader) eachIn(blocks []handle, visit func(*entry.Key, []byte) error) error {
	for i := range blocks {
		b, err := r.readBlock(&blocks[i])
		if err != nil {
			return err
		}
		var stopped error
		err = walk(&b.Block, func(k *entry.Key, value []byte) bool {
			stopped = visit(k, value)
			return stopped == nil
		})
		if b.release(); err != nil {
			return r.corrupt(blocks[i].offset, err.Error())
		} else if stopped != nil {
			return stopped
		}
	}
	return nil
}

// walk visits a block's entries while visit returns true. It fails at one that no writer makes.
func walk(b *codec.Block, visit func(*entry.Key, []byte) bool) error {
	var previous entry.Key
	keys := b.Cursor()
	for ok := keys.First(); ok; ok = keys.Next() {
		k := keys.Key()
		value, err := keys.Value()
		if err != nil {
			return err
		} else if len(k.Row) == 0 || k.Kind < entry.FamilyMarker || k.Kind > entry.Cell || codec.Compare(&previous, k) >= 0 {
			return errors.New("a block has keys that no server writes")
		} else if !visit(k, value) {
			return nil
		}
		copyKey(&previous, k)
	}
	return keys.Err()
}

// partEnds yields each place at which a part that begins at an offset could end, going by its CRC.
func partEnds(data []byte, offset int64) iter.Seq[int64] {
	return func(yield func(int64) bool) {
		crc := ^record.SumOffset(0, offset)
		for at := offset; at+crcSize <= int64(len(data)); at++ {
			if binary.LittleEndian.Uint32(data[at:]) == ^crc && !yield(at+crcSize) {
				return
			}
			crc = castagnoli[byte(crc)^data[at]] ^ crc>>8
		}
	}
}

// scanBlocks makes an index for a file that has lost its own, and returns where the last block that it
// found ends. It cannot get past a damaged block, since a CRC depends on where its part begins.
func (r *Reader) scanBlocks(data []byte) (end int64) {
	for {
		h, ok := r.blockAt(data, end)
		if !ok || len(r.index) > 0 && codec.Compare(&r.index[len(r.index)-1].last, &h.first) >= 0 {
			return end
		}
		r.index, end = append(r.index, h), end+h.size
	}
}

func (r *Reader) blockAt(data []byte, offset int64) (handle, bool) {
	for end := range partEnds(data, offset) {
		h := handle{offset: offset, size: end - offset}
		if b, err := codec.OpenBlock(r.format, data[offset:end-crcSize], &r.shared.Compressor); err == nil && h.describe(b) {
			return h, true
		}
	}
	return handle{}, false
}

// describe gives h the first and last keys of a block, and reports whether all of the block makes sense.
func (h *handle) describe(b *codec.Block) bool {
	err := walk(b, func(k *entry.Key, _ []byte) bool {
		if len(h.first.Row) == 0 {
			copyKey(&h.first, k)
		}
		copyKey(&h.last, k)
		return true
	})
	return err == nil && len(h.first.Row) > 0
}

// scanIndex reports whether a Bloom filter and an index of all the blocks before them begin at an offset.
func scanIndex(data []byte, bloomAt int64) (fingerprint uint64, found bool) {
	for indexAt := range partEnds(data, bloomAt) {
		for end := range partEnds(data, indexAt) {
			if _, ok := parseIndex(data[indexAt:end-crcSize], bloomAt); ok {
				return xxhash.Sum64(data[bloomAt:end]), true
			}
		}
	}
	return 0, false
}

// footerOf returns the fields of the footer of a file that had the given size, or nil if they are damaged.
func footerOf(data []byte, size int64) []byte {
	footerAt := size - int64(footerSize)
	if footerAt < 0 || size-int64(tailSize) > int64(len(data)) {
		return nil
	}
	if footer, ok := cutCRC(footerAt, data[footerAt:size-int64(tailSize)]); ok {
		return footer
	}
	return nil
}
