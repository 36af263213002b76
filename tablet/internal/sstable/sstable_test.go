package sstable

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/kilnsim/kiln/codec"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/table"
	"github.com/kilnsim/kiln/tablet/internal/entry"
)

var compressor codec.Compressor

type list []entry.Entry

func (l *list) Next() (*entry.Entry, error) {
	if len(*l) == 0 {
		return nil, nil
	}
	e := &(*l)[0]
	*l = (*l)[1:]
	return e, nil
}

func build(t testkit.Failer, entries list, blockSize int, c table.Compression) []byte {
	var file bytes.Buffer
	size, err := Write(&file, &entries, Options{blockSize, c, &compressor})
	if err != nil || size != int64(file.Len()) {
		t.Fatalf("wrote %d bytes, reported %d, %v", file.Len(), size, err)
	}
	return file.Bytes()
}

// read prints the entries within bounds.
func read(file []byte, size int, bounds entry.Bounds) (got []string, err error) {
	r, err := Open("t.sst", bytes.NewReader(file), int64(size), &compressor)
	if err != nil {
		return nil, err
	}
	for it := r.Iterate(bounds); ; {
		e, err := it.Next()
		if e == nil {
			return got, err
		}
		got = append(got, fmt.Sprint(*e))
	}
}

func TestReadsBackAnyRange(t *testing.T) {
	key := rapid.SliceOfN(rapid.SampledFrom([]byte{0, 'a', 0xff}), 0, 4)
	testkit.Check(t, func(t *rapid.T) {
		entries := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) entry.Entry {
			return entry.Entry{
				Row: key.Draw(t, "row"), Family: key.Draw(t, "family"), Qualifier: key.Draw(t, "qualifier"),
				Kind:      table.MutationKind(rapid.IntRange(1, 4).Draw(t, "kind")),
				Timestamp: rapid.Int64Min(0).Draw(t, "timestamp"), Sequence: rapid.Uint64().Draw(t, "sequence"),
				Value: bytes.Repeat(key.Draw(t, "value"), rapid.IntRange(0, 50).Draw(t, "times")),
			}
		}), 0, 100).Draw(t, "entries")
		slices.SortFunc(entries, func(a, b entry.Entry) int { return entry.Compare(&a, &b) })
		file := build(t, entries, rapid.IntRange(1, 20_000).Draw(t, "block size"), table.Compression(rapid.IntRange(0, 2).Draw(t, "compression")))

		bounds := entry.Bounds{Start: key.Draw(t, "start"), End: key.Draw(t, "end")}
		var want []string
		for _, e := range entries {
			if (table.Range{Start: string(bounds.Start), End: string(bounds.End)}).Contains(string(e.Row)) {
				want = append(want, fmt.Sprint(e))
			}
		}
		if got, err := read(file, len(file), bounds); err != nil || !slices.Equal(got, want) {
			t.Fatalf("got %v, %v; want %v", got, err, want)
		}
	})
}

func sample() (entries list) {
	for i := range 30 {
		entries = append(entries, entry.Entry{
			Row: fmt.Appendf(nil, "row%02d", i), Family: []byte("f"), Kind: table.KindSet, Value: bytes.Repeat([]byte("value"), 20),
		})
	}
	return entries
}

func TestEveryFlippedBitAndTruncationIsCorruption(t *testing.T) {
	for _, c := range []table.Compression{table.S2, table.Zstd} {
		file := build(t, sample(), 1000, c)
		if len(file) > 1000 {
			t.Errorf("%v left %d bytes of 3,000", c, len(file))
		}
		check := func(damaged []byte, what string, at int) {
			_, err := read(damaged, len(file), entry.Bounds{})
			if c, ok := errors.AsType[*nodes.CorruptionError](err); !ok || c.File != "t.sst" {
				t.Fatalf("%s at %d gave %v", what, at, err)
			}
		}
		for at := range file {
			check(file[:at], "truncation", at)
			for bit := range 8 {
				file[at] ^= 1 << bit
				check(file, "a flip", at)
				file[at] ^= 1 << bit
			}
		}
	}
}

func TestNewerFormatIsRefused(t *testing.T) {
	file := build(t, sample(), 1000, table.S2)
	from := len(file) - footerSize
	file = append(appendCRC(append(file[:from+9], version+1), from), magic...)
	if _, err := read(file, len(file), entry.Bounds{}); err == nil || !strings.Contains(err.Error(), "format 2") {
		t.Errorf("got %v", err)
	}
}

// FuzzRead makes the checksums right, so that the fuzzer gets to the decoders.
func FuzzRead(f *testing.F) {
	f.Add(appendEntry(nil, new(entry.Entry), &sample()[0]), byte(table.Uncompressed), []byte("\x01a\x01z"))
	f.Fuzz(func(t *testing.T, block []byte, compression byte, indexItem []byte) {
		var file bytes.Buffer
		w := &writer{out: &file, options: Options{Compression: table.Uncompressed, Compressor: &compressor}}
		w.pending = appendCRC(append(slices.Clone(block), compression), 0)
		w.index = append(binary.AppendUvarint(nil, uint64(len(w.pending))), indexItem...)
		testkit.Must(t, w.finish())
		_, err := read(file.Bytes(), file.Len(), entry.Bounds{})
		if err != nil && !nodes.IsCorruption(err) {
			t.Errorf("got %v", err)
		}
	})
}
