package sstable

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/kilnsim/kiln/internal/codec"
	"github.com/kilnsim/kiln/internal/storage/entry"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/table"
)

const name = "a.sst"

// shared has no room in its caches, so that every read goes to the file.
var shared = NewShared(0, 0)

func groups() (all []table.Group) {
	for _, e := range table.Encodings() {
		for _, l := range table.LongMatches() {
			for _, c := range table.Compressions() {
				all = append(all, table.Group{Encoding: e, LongMatch: l, Compression: c, Bloom: table.Blooms()[len(all)%3], BlockSize: 150})
			}
		}
	}
	return all
}

func valueOf(k *entry.Key) []byte {
	return bytes.Repeat(fmt.Append(nil, k.Row, k.Timestamp), int(k.Sequence%9))
}

func write(t testkit.Failer, g table.Group, keys []entry.Key) []byte {
	var file bytes.Buffer
	w, err := NewWriter(&file, g, &shared.Compressor)
	for i := 0; err == nil && i < len(keys); i++ {
		err = w.Add(&keys[i], valueOf(&keys[i]))
	}
	testkit.Must(t, err)
	size, err := w.Finish()
	if err != nil || size != int64(file.Len()) {
		t.Fatalf("wrote %d bytes of %d: %v", file.Len(), size, err)
	}
	return file.Bytes()
}

func sample() (keys []entry.Key) {
	for i := range 12 {
		keys = append(keys, entry.Key{Row: []byte{'r', byte(i / 2)}, Family: []byte("f"), Kind: uint8(entry.FamilyMarker + i%2*2), Sequence: uint64(i)})
	}
	return keys
}

func show(k *entry.Key, value []byte) string { return fmt.Sprintf("%v=%q", *k, value) }

// readAll returns what it read before any error.
func readAll(file []byte, size int) (entries []string, _ error) {
	r, err := Open(name, bytes.NewReader(file), int64(size), shared)
	if err != nil {
		return nil, err
	}
	c := r.Sweep()
	k, err := c.Seek(&entry.Key{})
	for ; k != nil; k, err = c.Next() {
		value, err := c.Value()
		if err != nil {
			return entries, err
		}
		entries = append(entries, show(k, value))
	}
	return entries, err
}

func TestCursorMatchesASlice(t *testing.T) {
	text := func(choices ...string) *rapid.Generator[[]byte] {
		return rapid.Map(rapid.SampledFrom(choices), func(s string) []byte { return []byte(s) })
	}
	rows := text("k2", "k2\x00", "k29", "k299", "k2999", "k29995", "k3", "\x80", "\xff\xff")
	key := rapid.Custom(func(t *rapid.T) entry.Key {
		return entry.Key{
			Row: rows.Draw(t, "row"), Family: text("f", "ff").Draw(t, "family"), Qualifier: text("", "q", "q\xff").Draw(t, "qualifier"),
			Kind: entry.Cell, Timestamp: rapid.Int64Range(0, 2).Draw(t, "timestamp"), Sequence: rapid.Uint64().Draw(t, "sequence"),
		}
	})
	compare := func(a, b entry.Key) int { return codec.Compare(&a, &b) }
	testkit.Check(t, func(t *rapid.T) {
		keys := rapid.SliceOfN(key, 0, 80).Draw(t, "keys")
		slices.SortFunc(keys, compare)
		keys = slices.CompactFunc(keys, func(a, b entry.Key) bool { return compare(a, b) == 0 })
		g := rapid.SampledFrom(groups()).Draw(t, "group")
		g.BlockSize = rapid.IntRange(1, 400).Draw(t, "block size")
		file := write(t, g, keys)
		r, err := Open(name, bytes.NewReader(file), int64(len(file)), shared)
		testkit.Must(t, err)
		for _, k := range keys {
			if !r.bloom.admits(k.Row, entry.ColumnsIn(entry.Span{Family: k.Family, Start: k.Qualifier, End: append(k.Qualifier, 0)})) {
				t.Fatalf("the Bloom filter denies %v", k)
			}
		}

		c, at := new(Room).next(r, 0), len(keys)
		cameTo := func(t *rapid.T, i int, k *entry.Key, err error) {
			if at = i; err != nil || (k == nil) != (i == len(keys)) || k != nil && compare(*k, keys[i]) != 0 {
				t.Fatalf("came to %v, %v; want entry %d", k, err, i)
			}
		}
		whileAtAKey := func(action func(*rapid.T)) func(*rapid.T) {
			return func(t *rapid.T) {
				if at == len(keys) {
					t.Skip()
				}
				action(t)
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"seek": func(t *rapid.T) {
				target := key.Draw(t, "target")
				i, _ := slices.BinarySearchFunc(keys, target, compare)
				k, err := c.Seek(&target)
				cameTo(t, i, k, err)
			},
			"next": whileAtAKey(func(t *rapid.T) {
				k, err := c.Next()
				cameTo(t, at+1, k, err)
			}),
			"next row": whileAtAKey(func(t *rapid.T) {
				i, _ := slices.BinarySearchFunc(keys, entry.Key{Row: append(bytes.Clone(keys[at].Row), 0)}, compare)
				k, err := c.NextRow()
				cameTo(t, i, k, err)
			}),
			"value": whileAtAKey(func(t *rapid.T) {
				if value, err := c.Value(); err != nil || !bytes.Equal(value, valueOf(&keys[at])) {
					t.Fatalf("the value is %q, %v", value, err)
				}
			}),
			"row before": func(t *rapid.T) {
				var want []byte
				row := rapid.OneOf(rows, text("")).Draw(t, "row")
				for _, k := range keys {
					if len(row) == 0 || bytes.Compare(k.Row, row) < 0 {
						want = k.Row
					}
				}
				if got, err := c.RowBefore(row); err != nil || !bytes.Equal(got, want) {
					t.Fatalf("got %q, %v; want %q", got, err, want)
				}
				at = len(keys)
			},
		})
	})
}

func TestLongKeysDoNotSwellTheIndex(t *testing.T) {
	testkit.Long(t)
	var keys []entry.Key
	for i := range 500 {
		row := append(make([]byte, table.MaxRowKeySize-1), byte(i/250))
		keys = append(keys, entry.Key{Row: row, Family: []byte("f"), Qualifier: fmt.Appendf(nil, "%03d", i), Sequence: 9})
	}
	if file := write(t, groups()[0], keys); len(file) > 4*table.MaxRowKeySize {
		t.Errorf("the file has %d bytes", len(file))
	}
}

func TestWriterRefusesKeysOutOfOrder(t *testing.T) {
	w, err := NewWriter(new(bytes.Buffer), groups()[0], &shared.Compressor)
	testkit.Must(t, errors.Join(err, w.Add(&sample()[1], nil)))
	if w.Add(&sample()[1], nil) == nil || w.Add(&sample()[0], nil) == nil {
		t.Error("a key was taken again, or after a later one")
	}
}

func TestEveryFlippedBitAndTruncationIsCorruption(t *testing.T) {
	var before, after runtime.MemStats
	for _, g := range groups() {
		file := write(t, g, sample())
		want, err := readAll(file, len(file))
		if len(want) != len(sample()) || err != nil {
			t.Fatalf("%+v: read %q, %v", g, want, err)
		}
		tries := 0
		try := func(what string, at int, damaged []byte, size int) {
			tries++
			got, err := readAll(damaged, size)
			c, ok := errors.AsType[*nodes.CorruptionError](err)
			if !ok || c.File != name || c.Offset < 0 || c.Offset > int64(len(file)) || !slices.Equal(got, want[:len(got)]) ||
				what == "flip" && (c.Offset > int64(at) || int64(at)-c.Offset > 300) {
				t.Fatalf("%+v: a %s at %d of %d gave %q, %v", g, what, at, len(file), got, err)
			}
		}
		runtime.ReadMemStats(&before)
		for i := range file {
			for n := range testkit.Depth(1, 8) {
				bit := (i + n) % 8
				file[i] ^= 1 << bit
				try("flip", i, file, len(file))
				file[i] ^= 1 << bit
			}
			try("cut", i, file[:i], len(file))
			try("cut whose size is believed", i, file[:i], i)
		}
		if runtime.ReadMemStats(&after); after.TotalAlloc-before.TotalAlloc > uint64(tries)*200<<10 {
			t.Errorf("%+v: %d reads allocated %d bytes", g, tries, after.TotalAlloc-before.TotalAlloc)
		}
	}
}

func TestNewerFormatIsRefusedButIsNotDamage(t *testing.T) {
	file := write(t, groups()[0], sample())
	file[len(file)-tailSize], file[len(file)-tailSize+1] = version+1, ^byte(version+1)
	if _, err := readAll(file, len(file)); err == nil || nodes.IsCorruption(err) || !strings.Contains(err.Error(), "format 2") {
		t.Errorf("got %v", err)
	}
}

// reseal mends the checksums of a file, so that the fuzzer gets past them.
func reseal(file []byte) {
	seal := func(from, to uint64) {
		if from < to && to-from >= crcSize && to <= uint64(len(file)) {
			binary.LittleEndian.PutUint32(file[to-crcSize:], checksum(int64(from), file[from:to-crcSize]))
		}
	}
	if len(file) < footerSize {
		return
	}
	footerAt := uint64(len(file) - footerSize)
	bloomAt, indexAt := binary.LittleEndian.Uint64(file[footerAt:]), binary.LittleEndian.Uint64(file[footerAt+8:])
	seal(footerAt, uint64(len(file)-tailSize))
	seal(bloomAt, indexAt)
	seal(indexAt, footerAt)
	if r, err := Open(name, bytes.NewReader(file), int64(len(file)), shared); err == nil {
		for _, h := range r.index {
			seal(uint64(h.offset), uint64(h.offset+h.size))
		}
	}
}

// Whatever the bytes, each way of reading them must end, in data or in an error that names the file.
func FuzzRead(f *testing.F) {
	for _, g := range groups() {
		f.Add(write(f, g, sample()))
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		file = bytes.Clone(file)
		reseal(file)
		check := func(err error) {
			if err != nil && !strings.Contains(err.Error(), name) {
				t.Fatal(err)
			}
		}
		_, err := readAll(file, len(file))
		check(err)
		r, err := Open(name, bytes.NewReader(file), int64(len(file)), shared)
		if err != nil {
			return
		}
		column := entry.ColumnsIn(entry.Span{Family: []byte("f"), Start: []byte("q"), End: []byte("q\x00")})
		for _, s := range []entry.Selection{{}, {Reverse: true}, {Columns: column}, {Start: []byte("r\x01"), End: []byte("r\x01\x00")}} {
			c, err := r.Select(&s, new(Room))
			if check(err); c == nil {
				continue
			}
			rows := entry.NewReader(s, []entry.Cursor{c}, func([]byte) entry.Policy { return entry.Policy{} })
			for rows.NextRow() {
				for rows.Next() != nil {
					rows.Value()
				}
				if rows.Examined() > 1000*len(file) {
					t.Fatalf("reading %+v does not end", s)
				}
			}
			check(rows.Err())
		}
	})
}

// The rows are many enough for each shortcut of a search, and alike enough to tie in it.
func TestEveryRowOfALargeFileIsFound(t *testing.T) {
	testkit.Check(t, func(t *rapid.T) {
		random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		prefix, parts := rapid.SampledFrom([]string{"", "common"}).Draw(t, "prefix"), []string{"\x00", "a", "b", "\xff", "a long part"}
		draw := func() entry.Key {
			row := []byte(prefix)
			for range 1 + random.IntN(8) {
				row = append(row, parts[random.IntN(len(parts))]...)
			}
			return entry.Key{Row: row, Family: []byte("f"), Kind: entry.Cell, Timestamp: random.Int64N(50)}
		}
		keys := make([]entry.Key, rapid.SampledFrom([]int{500, hashesPerList * 2}).Draw(t, "keys"))
		for i := range keys {
			keys[i] = draw()
		}
		compare := func(a, b entry.Key) int { return codec.Compare(&a, &b) }
		slices.SortFunc(keys, compare)
		keys = slices.CompactFunc(keys, func(a, b entry.Key) bool { return compare(a, b) == 0 })
		file := write(t, table.Group{BlockSize: rapid.SampledFrom([]int{200, 4000, 50_000}).Draw(t, "block size")}.WithDefaults(), keys)
		r, err := Open(name, bytes.NewReader(file), int64(len(file)), NewShared(1<<20, 0))
		testkit.Must(t, err)
		var room Room
		for n := range 300 {
			target := draw()
			if n%2 == 0 {
				if target = keys[random.IntN(len(keys))]; !r.bloom.admits(target.Row, entry.Columns{}) {
					t.Fatalf("the Bloom filter denies %q", target.Row)
				}
			}
			i, _ := slices.BinarySearchFunc(keys, target, compare)
			if k, err := room.next(r, 0).Seek(&target); err != nil || (k == nil) != (i == len(keys)) || k != nil && compare(*k, keys[i]) != 0 {
				t.Fatalf("seeking %v came to %v, %v; want entry %d", target, k, err, i)
			}
			room.Clear()
		}
	})
}

func TestChecksumIsOfOffsetAndContents(t *testing.T) {
	const offset = 0x0102030405060708
	if got, want := checksum(offset, []byte("x")), crc32.Checksum([]byte("\x08\x07\x06\x05\x04\x03\x02\x01x"), castagnoli); got != want {
		t.Errorf("got %x, want %x", got, want)
	}
}
