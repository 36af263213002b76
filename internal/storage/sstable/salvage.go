package sstable

import (
	"bytes"
	"encoding/binary"
	"errors"

	"github.com/kilnsim/kiln/internal/codec"
	"github.com/kilnsim/kiln/internal/pb"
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
	end, lost := r.scanBlocks(data)
	fingerprint, indexed := scanIndex(data, end)
	switch {
	case len(r.index) == 0:
		return remains(nil, err, table.Range{})
	case meta.Fingerprint != 0 && (indexed && fingerprint != meta.Fingerprint || r.index[0].offset == 0 && r.index[0].hash() != meta.FirstItem):
		return remains(nil, err, table.Range{}) // the blocks are another file's
	case meta.Fingerprint == 0: // and nothing would show if they were
		s, _ := remains(r, err, table.Range{})
		s.Guessed = guessed
		return s, nil
	case indexed || footer != nil && binary.LittleEndian.Uint64(footer) == uint64(end):
		return remains(r, err, lost...)
	}
	return remains(r, err, append(lost, table.Range{Start: string(r.lastKey().Row)})...)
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
		}
		if len(k.Row) == 0 || k.Kind < entry.FamilyMarker || k.Kind > entry.Cell || codec.Compare(&previous, k) >= 0 {
			return errors.New("a block has keys that no server writes")
		}
		if !visit(k, value) {
			return nil
		}
		copyKey(&previous, k)
	}
	return keys.Err()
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
