package codec

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"pgregory.net/rapid"

	"github.com/kilnsim/kiln/internal/codec/internal/keys"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/table"
)

type entry struct {
	key   Key
	value []byte
}

func formats() (all []Format) {
	for _, e := range table.Encodings() {
		for _, l := range table.LongMatches() {
			for _, c := range table.Compressions() {
				all = append(all, Format{e, l, c})
			}
		}
	}
	return all
}

func noise(seed byte, n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(b) // it never fails
	return b
}

// rows gives each value a row of its own, in one family.
func rows(values ...[]byte) (entries []entry) {
	for i, v := range values {
		entries = append(entries, entry{Key{Row: fmt.Appendf(nil, "%05d", i), Family: []byte("f")}, v})
	}
	return entries
}

// drawEntries draws families whose values are empty, of one size, random, or versions
// of a page that repeats itself.
func drawEntries(t *rapid.T) (entries []entry) {
	random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
	kinds := rapid.SliceOfN(rapid.IntRange(0, 4), 1, 10).Draw(t, "families")
	page := slices.Concat(noise(1, 300), bytes.Repeat([]byte("<br>"), 50), noise(2, 300), noise(1, 200))
	for i := range rapid.IntRange(1, 80).Draw(t, "entries") {
		family := random.IntN(len(kinds))
		var value []byte
		switch kind := kinds[family]; {
		case kind == 0 || kind > 1 && random.IntN(8) == 0:
		case kind == 1:
			value = noise(byte(i), 8)
		case kind == 2:
			value = noise(byte(i), random.IntN(300))
		default:
			at := random.IntN(len(page))
			page = slices.Concat(page[:at], noise(byte(i), 1+random.IntN(20)), page[min(at+10, len(page)):])
			value = page
		}
		key := Key{Row: []byte{byte(random.IntN(20))}, Family: bytes.Repeat([]byte("f"), family), Sequence: uint64(i)}
		entries = append(entries, entry{key, value})
	}
	slices.SortFunc(entries, func(a, b entry) int { return Compare(&a.key, &b.key) })
	return entries
}

func fill(t testkit.Failer, f Format, c *Compressor, entries []entry) *BlockWriter {
	t.Helper()
	w, err := NewBlockWriter(f, c)
	testkit.Must(t, err)
	for _, e := range entries {
		w.Add(&e.key, e.value)
	}
	return w
}

func store(t testkit.Failer, f Format, c *Compressor, entries []entry) []byte {
	t.Helper()
	stored, err := fill(t, f, c, entries).Finish(nil)
	testkit.Must(t, err)
	return stored
}

// compare reads the entries forwards, backwards, and in a shuffled order.
func compare(b *Block, entries []entry) error {
	if b.Len() != len(entries) {
		return fmt.Errorf("%d entries, want %d", b.Len(), len(entries))
	}
	c := b.Cursor()
	var failure error
	at := func(move string, ok bool, i int) {
		value, err := c.Value()
		if i < 0 || i == len(entries) {
			if ok || err == nil || c.Err() != nil {
				failure = fmt.Errorf("%s off the end gave %s", move, fmt.Sprint(ok, err, c.Err()))
			}
		} else if want := entries[i]; !ok || err != nil || Compare(c.Key(), &want.key) != 0 || !bytes.Equal(value, want.value) {
			failure = fmt.Errorf("%s to entry %d gave %s and %d bytes; want %d", move, i, fmt.Sprint(ok, err), len(value), len(want.value))
		}
	}
	at("First", c.First(), 0)
	for i := range entries {
		at("Next", c.Next(), i+1)
	}
	at("Last", c.Last(), len(entries)-1)
	for i := range slices.Backward(entries) {
		at("Prev", c.Prev(), i-1)
	}
	for _, i := range rand.New(rand.NewPCG(1, 2)).Perm(len(entries)) {
		at("SeekBefore", c.SeekBefore(&entries[i].key), i-1)
		at("Seek", c.Seek(&entries[i].key), i)
		at("no move", true, i)
		next := i
		for next < len(entries) && bytes.Equal(entries[next].key.Row, entries[i].key.Row) {
			next++
		}
		at("NextRow", c.NextRow(), next)
	}
	return failure
}

func roundTrip(t testkit.Failer, f Format, c *Compressor, entries []entry) *Block {
	t.Helper()
	b, err := OpenBlock(f, store(t, f, c, entries), c)
	if err == nil {
		err = compare(b, entries)
	}
	if err != nil {
		t.Fatalf("%v: %v", f, err)
	}
	return b
}

func TestRoundTrip(t *testing.T) {
	var c Compressor
	testkit.Check(t, func(t *rapid.T) {
		entries := drawEntries(t)
		for _, f := range formats() {
			roundTrip(t, f, &c, entries)
		}
	})
}

func TestOutputDependsOnlyOnInput(t *testing.T) {
	var used Compressor
	testkit.Check(t, func(t *rapid.T) {
		f := rapid.SampledFrom(formats()).Draw(t, "format")
		w := fill(t, f, &used, drawEntries(t))
		before, err := w.Finish(nil)
		testkit.Must(t, err)
		entries := drawEntries(t)
		for _, e := range entries {
			w.Add(&e.key, e.value)
		}
		want := slices.Concat(before, store(t, f, new(Compressor), entries))
		if got, err := w.Finish(before); err != nil || !bytes.Equal(got, want) {
			t.Fatalf("a used writer gave %x, %v; want %x", got, err, want)
		}
	})
}

func TestSizeForetellsTheOpenBlock(t *testing.T) {
	var c Compressor
	testkit.Check(t, func(t *rapid.T) {
		f, entries := rapid.SampledFrom(formats()).Draw(t, "format"), drawEntries(t)
		w := fill(t, f, &c, entries)
		foretold := w.Size()
		stored, err := w.Finish(nil)
		testkit.Must(t, err)
		b, err := OpenBlock(f, stored, &c)
		testkit.Must(t, err)
		if slack := foretold/4 + 2*blockOverhead; b.Size() < foretold-slack || b.Size() > foretold+slack || w.Size() != 0 {
			t.Fatalf("Size was %d and is now %d, and the block takes %d", foretold, w.Size(), b.Size())
		}
	})
}

func TestConcurrentUse(t *testing.T) {
	var c Compressor
	entries := rows(noise(1, 500), noise(1, 600), nil, noise(1, 700))
	var wg sync.WaitGroup
	for _, f := range formats() {
		shared, w := roundTrip(t, f, &c, entries), fill(t, f, &c, entries)
		wg.Go(func() {
			stored, err := w.Finish(nil)
			if err == nil {
				_, err = OpenBlock(f, stored, &c)
			}
			if err != nil {
				t.Errorf("%v: %v", f, err)
			}
		})
		for range 2 {
			wg.Go(func() {
				if err := compare(shared, entries); err != nil {
					t.Errorf("%v: %v", f, err)
				}
			})
		}
	}
	wg.Wait()
}

func TestOverhead(t *testing.T) {
	var c Compressor
	const n = 1000
	bare := len(store(t, Format{table.Diff, table.NoLongMatch, table.Uncompressed}, &c, rows(make([][]byte, n)...)))
	entries := rows(slices.Collect(slices.Chunk(noise(1, 8*n), 8))...)
	for i, l := range table.LongMatches() {
		// Links of one width cost nothing, and a long-match pass one byte a value.
		got := len(store(t, Format{table.Diff, l, table.Uncompressed}, &c, entries))
		if want := bare + 1 + n*(8+min(i, 1)); got != want {
			t.Errorf("with %s, %d values of 8 bytes take %d, want %d", l, n, got, want)
		}
	}
}

func TestLimits(t *testing.T) {
	testkit.Long(t)
	var c Compressor
	largest := bytes.Repeat(noise(1, 1<<10), maxValueSize>>10)
	for _, l := range table.LongMatches() {
		f := Format{table.IndexedDelta, l, table.Zstd}
		roundTrip(t, f, &c, rows(largest))

		w := fill(t, f, &c, rows(nil, make([]byte, maxValueSize+1), nil))
		if _, err := w.Finish(nil); err == nil {
			t.Errorf("%s stored too large a value", l)
		}
		if _, err := w.Finish(nil); err == nil {
			t.Errorf("%s stored an empty block", l)
		}
		w.Add(&Key{}, nil)
		if got, err := w.Finish(nil); err != nil || !bytes.Equal(got, store(t, f, &c, []entry{{}})) {
			t.Errorf("after its errors, %s gave %x, %v", l, got, err)
		}
	}

	// Only the direct form may decode to more than the largest block.
	tooMuch := rows(largest, largest, largest, largest)
	if _, err := fill(t, Format{table.Diff, table.Classic, table.S2}, &c, tooMuch).Finish(nil); err == nil {
		t.Error("classic stored a block that could not be opened")
	}
	if b := roundTrip(t, Format{table.Diff, table.Direct, table.S2}, &c, tooMuch); b.Size() > 10<<10 {
		t.Errorf("direct takes %d bytes in memory", b.Size())
	}
}

// handMade returns an uncompressed block of n keys, with the given links and miniblocks.
func handMade(t *testing.T, n int, rest string) []byte {
	t.Helper()
	w, err := keys.NewWriter(keys.Prefix)
	testkit.Must(t, err)
	for _, e := range rows(make([][]byte, n)...) {
		w.Add(&e.key)
	}
	encoded := w.Finish(nil)
	tail, err := hex.DecodeString(strings.ReplaceAll(rest, " ", ""))
	testkit.Must(t, err)
	return slices.Concat(binary.AppendUvarint([]byte{1}, uint64(len(encoded))), encoded, tail)
}

func TestStoredLayout(t *testing.T) {
	for _, c := range []struct {
		pass       table.LongMatch
		rest, want string // want is the values, with commas between
	}{
		{table.NoLongMatch, "01 0403 61626364", "ab,cd"},
		{table.NoLongMatch, "01 0300 010002 616263", "a,,bc"},
		{table.NoLongMatch, "02 0202 0300 00010100 0201 7879 616263", "x,ab,c,y"},
		{table.Direct, "02 0203 0a00 010001 0406 0078 00616263 040000020164", "abc,x,abd"},
		{table.Classic, "02 0203 0a00 010001 0406 0078 00616263 040000020164", "abc,x,bcd"},
	} {
		var values [][]byte
		for v := range strings.SplitSeq(c.want, ",") {
			values = append(values, []byte(v))
		}
		b, err := OpenBlock(Format{table.Prefix, c.pass, table.S2}, handMade(t, len(values), c.rest), new(Compressor))
		if err == nil {
			err = compare(b, rows(values...))
		}
		if err != nil {
			t.Errorf("%s as %s: %v", c.rest, c.pass, err)
		}
	}
}

func TestMalformedBlocks(t *testing.T) {
	const bomb = "074c01ffffff010161" // 32 MiB of one byte
	for _, c := range []struct {
		name string
		keys int
		rest string
	}{
		{"no link table", 1, ""},
		{"no miniblocks", 1, "00"},
		{"more miniblocks than keys", 1, "02 0001 0001 00"},
		{"a miniblock past the end", 1, "01 0506 00"},
		{"a width that does not fit", 2, "01 0302 000000"},
		{"bytes before a miniblock of one width", 1, "01 0102 ff 00"},
		{"an unknown miniblock", 2, "02 0001 0001 0002"},
		{"a length past its miniblock", 2, "01 0200 0201 0000"},
		{"a length missing", 2, "01 0200 02 0000"},
		{"a length too many", 1, "01 0200 0200 0000"},
		{"bytes that no key links to", 1, "01 0200 01 0000"},
		{"a copy from another miniblock", 2, "02 0203 0506 0001 0061 0400000100"},
		{"too large a value", 1, "01 090a 074c01ffffff060161"},
		{"too large a block", 5, "01 2d0a" + strings.Repeat(bomb, 5)},
	} {
		stored := handMade(t, c.keys, c.rest)
		var err error
		spent := allocated(func() { _, err = OpenBlock(Format{table.Prefix, table.Classic, table.S2}, stored, new(Compressor)) })
		if err == nil || spent > 1<<20 {
			t.Errorf("%s: %v, after allocating %d bytes", c.name, err, spent)
		}
	}
}

func FuzzBlock(f *testing.F) {
	var c Compressor
	all := formats()
	entries := rows(noise(1, 70), nil, noise(1, 80), make([]byte, 200), []byte("x"))
	for i, format := range all {
		entries[2].key.Family = []byte{'f' + byte(i/4%2)}
		entries[4].key.Family = []byte("h")
		f.Add(uint8(i), store(f, format, &c, entries))
	}
	f.Fuzz(func(t *testing.T, format uint8, stored []byte) {
		original := bytes.Clone(stored)
		b, err := OpenBlock(all[int(format)%len(all)], stored, &c)
		if err != nil {
			return
		}
		cursor, steps, decoded := b.Cursor(), 0, 0
		visit := func() bool {
			value, err := cursor.Value()
			if steps++; steps > 2*b.Len() || len(value) > MaxBlockSize || err != nil && !b.encoded {
				t.Fatalf("step %d over %d entries gave %d bytes, %v", steps, b.Len(), len(value), err)
			}
			decoded += len(value)
			return decoded < 1<<20
		}
		for ok := cursor.First(); ok && visit(); {
			ok = cursor.Next()
		}
		for ok := cursor.SeekBefore(&entries[3].key); ok && visit(); {
			ok = cursor.Prev()
		}
		if !bytes.Equal(stored, original) {
			t.Fatal("reading changed the stored block")
		}
	})
}

// BenchmarkTinyBlock is the simulator's load: a new writer, and a block of 1 KiB.
func BenchmarkTinyBlock(b *testing.B) {
	entries := rows(slices.Repeat([][]byte{noise(1, 40), noise(2, 90)}, 7)...)
	for _, f := range formats() {
		if f.Encoding != table.IndexedDelta {
			continue
		}
		b.Run(fmt.Sprint(f.LongMatch, "+", f.Compression), func(b *testing.B) {
			b.ReportAllocs()
			var c Compressor
			var stored []byte
			for b.Loop() {
				w, err := NewBlockWriter(f, &c)
				testkit.Must(b, err)
				for i := range entries {
					w.Add(&entries[i].key, entries[i].value)
				}
				stored, err = w.Finish(stored[:0])
				testkit.Must(b, err)
				_, err = OpenBlock(f, stored, &c)
				testkit.Must(b, err)
			}
		})
	}
}
