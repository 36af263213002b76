package sstable

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/storage/entry"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/table"
)

func numbered(prefix string) (keys []entry.Key) {
	for i := range 40 {
		keys = append(keys, entry.Key{Row: fmt.Appendf(nil, "%s%02d", prefix, i/2), Family: []byte("f"), Qualifier: []byte{byte(i % 2)}, Kind: entry.Cell, Sequence: uint64(i)})
	}
	return keys
}

func open(t testkit.Failer, file []byte) *Reader {
	r, err := Open(name, bytes.NewReader(file), int64(len(file)), shared)
	testkit.Must(t, err)
	return r
}

func metaOf(t testkit.Failer, file []byte) *pb.SSTable {
	meta := &pb.SSTable{Name: name, Size: int64(len(file))}
	testkit.Must(t, open(t, file).Describe(meta))
	return meta
}

func TestSalvageKeepsEverySoundBlockAndOwnsUpToTheRest(t *testing.T) {
	testkit.Check(t, func(t *rapid.T) {
		keys := numbered("r")
		whole := write(t, rapid.SampledFrom(groups()).Draw(t, "group"), keys)
		r, data := open(t, whole), slices.Clone(whole)
		from := rapid.IntRange(0, len(data)-1).Draw(t, "from")
		to := min(len(data), from+rapid.SampledFrom([]int{1, 100, len(data)}).Draw(t, "length"))
		if rapid.Bool().Draw(t, "cut") {
			data, to = data[:from], len(data)
		} else {
			for i := from; i < to; i++ {
				data[i] ^= 0x5a
			}
		}
		if footer := len(whole) - footerSize; to <= footer && rapid.Bool().Draw(t, "lose the footer too") {
			data = data[:footer]
		}
		s, err := Salvage(metaOf(t, whole), data, table.Group{})
		if err != nil || s.Damage == nil {
			t.Fatalf("got %v, %v", s, err)
		}
		var got, want []string
		testkit.Must(t, s.Each(func(k *entry.Key, value []byte) error {
			got = append(got, show(k, value))
			return nil
		}))
		for i := range keys {
			k := &keys[i]
			if h := r.index[r.find(k)]; h.offset+h.size <= int64(from) || h.offset >= int64(to) {
				want = append(want, show(k, valueOf(k)))
			} else if !slices.ContainsFunc(s.Lost, func(rows table.Range) bool { return rows.Contains(string(k.Row)) }) {
				t.Fatalf("row %q is lost, and not among %q", k.Row, s.Lost)
			}
		}
		if !slices.Equal(got, want) {
			t.Fatalf("got %q, want %q", got, want)
		}
	})
}

// Two files with the same layout have good checksums in each other's places.
func TestPartsOfAnotherFileAreCorruption(t *testing.T) {
	g := table.Group{BlockSize: 150, Compression: table.Uncompressed}.WithDefaults()
	own, other := write(t, g, numbered("a")), write(t, g, numbered("b"))
	r := open(t, own)
	if len(own) != len(other) || !nodes.IsCorruption(open(t, other).CheckFingerprint(r.fingerprint)) {
		t.Fatalf("a file of %d bytes passes for one of %d", len(other), len(own))
	}
	if s, err := Salvage(metaOf(t, own), other, g); err != nil || s.r != nil || !slices.Equal(s.Lost, []table.Range{{}}) {
		t.Errorf("the other file was salvaged as %+v, %v", s, err)
	}
	if s, err := Salvage(metaOf(t, own), other[:len(other)/2], g); err != nil || s.r != nil || !slices.Equal(s.Lost, []table.Range{{}}) {
		t.Errorf("half of the other file was salvaged as %+v, %v", s, err)
	}
	h := r.index[1]
	copy(own[h.offset:][:h.size], other[h.offset:])
	if _, err := r.Select(&entry.Selection{Start: h.last.Row, End: append(slices.Clone(h.last.Row), 0)}, new(Room)); !nodes.IsCorruption(err) {
		t.Errorf("a row of the other file's block gave %v", err)
	}
}

func FuzzSalvage(f *testing.F) {
	whole := write(f, groups()[0], numbered("r"))
	f.Add(whole, int64(len(whole)))
	f.Add(whole[:len(whole)/2], int64(len(whole)))
	f.Fuzz(func(t *testing.T, data []byte, size int64) {
		if size < 0 || size > 1<<20 {
			return
		}
		if s, err := Salvage(&pb.SSTable{Name: name, Size: size}, data, groups()[0]); err == nil {
			testkit.Must(t, s.Each(func(*entry.Key, []byte) error { return nil }))
		}
	})
}
