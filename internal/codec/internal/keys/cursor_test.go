package keys

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sort"
	"testing"

	"pgregory.net/rapid"

	"github.com/kilnsim/kiln/internal/testkit"
)

func eachEncoding(t *testing.T, test func(*testing.T, Encoding)) {
	for i, name := range []string{"Prefix", "Diff", "IndexedDelta", "Trie"} {
		t.Run(name, func(t *testing.T) { test(t, Encoding(i+1)) })
	}
}

func sorted(keys []Key) []Key {
	slices.SortFunc(keys, func(a, b Key) int { return Compare(&a, &b) })
	return slices.CompactFunc(keys, func(a, b Key) bool { return Compare(&a, &b) == 0 })
}

func fill(t testkit.Failer, e Encoding, keys []Key) Writer {
	w, err := NewWriter(e)
	testkit.Must(t, err)
	addAll(w, keys)
	return w
}

// addAll passes every key in the same buffers, which a Writer must not keep.
func addAll(w Writer, keys []Key) {
	var k Key
	for i := range keys {
		k.set(&keys[i])
		w.Add(&k)
	}
}

func encode(t testkit.Failer, e Encoding, keys []Key) []byte {
	return slices.Clip(fill(t, e, keys).Finish(nil))
}

func open(t testkit.Failer, e Encoding, keys []Key) Block {
	b, err := Open(e, encode(t, e, keys))
	testkit.Must(t, err)
	if b.Len() != len(keys) {
		t.Fatalf("Len is %d, want %d", b.Len(), len(keys))
	}
	return b
}

func rowStart(row []byte) *Key {
	return &Key{Row: bytes.Clone(row), Timestamp: math.MaxInt64, Sequence: math.MaxUint64}
}

// A twin moves a cursor and an index into a sorted slice, and compares them.
type twin struct {
	t      testkit.Failer
	cursor Cursor
	keys   []Key
	at     int // or -1
}

func newTwin(t testkit.Failer, e Encoding, keys []Key) *twin {
	return &twin{t, open(t, e, keys).Cursor(), keys, -1}
}

func (w *twin) expect(move string, found bool, want int) bool {
	from := w.at
	if w.at = want; want >= len(w.keys) {
		w.at = -1
	}
	c := w.cursor
	if c.Err() != nil || found != (w.at >= 0) {
		w.t.Fatalf("%s from %d: found is %v with error %v, want key %d of %d", move, from, found, c.Err(), w.at, len(w.keys))
	}
	if found && (c.Index() != want || Compare(c.Key(), &w.keys[want]) != 0) {
		w.t.Fatalf("%s from %d: got key %d, %v, want key %d, %v", move, from, c.Index(), *c.Key(), want, w.keys[want])
	}
	return found
}

func (w *twin) relative(move string, found bool, want int) bool {
	if w.at < 0 {
		want = -1
	}
	return w.expect(move, found, want)
}

func (w *twin) search(k *Key) int {
	return sort.Search(len(w.keys), func(i int) bool { return Compare(&w.keys[i], k) >= 0 })
}

func (w *twin) first() bool      { return w.expect("First", w.cursor.First(), 0) }
func (w *twin) last() bool       { return w.expect("Last", w.cursor.Last(), len(w.keys)-1) }
func (w *twin) next() bool       { return w.relative("Next", w.cursor.Next(), w.at+1) }
func (w *twin) prev() bool       { return w.relative("Prev", w.cursor.Prev(), w.at-1) }
func (w *twin) seek(k *Key) bool { return w.expect("Seek", w.cursor.Seek(k), w.search(k)) }

func (w *twin) seekBefore(k *Key) bool {
	return w.expect("SeekBefore", w.cursor.SeekBefore(k), w.search(k)-1)
}

func (w *twin) nextRow() bool {
	want := w.at + 1
	for w.at >= 0 && want < len(w.keys) && bytes.Equal(w.keys[want].Row, w.keys[w.at].Row) {
		want++
	}
	return w.relative("NextRow", w.cursor.NextRow(), want)
}

// walk visits every key forward, backward, by rows, and as a reverse scan does.
func (w *twin) walk() {
	for ok := w.first(); ok; {
		ok = w.next()
	}
	for ok := w.last(); ok; {
		ok = w.prev()
	}
	for ok := w.first(); ok; {
		ok = w.nextRow()
	}
	for ok := w.last(); ok; {
		start := rowStart(w.keys[w.at].Row)
		for in := w.seek(start); in && bytes.Equal(w.keys[w.at].Row, start.Row); {
			in = w.next()
		}
		ok = w.seekBefore(start)
	}
}

// wander makes random moves. Its targets are stored keys, often close to the
// cursor, with some fields changed to those of a key from other.
func (w *twin) wander(r *rand.Rand, moves int, other func() Key) {
	target := func() *Key {
		i := r.IntN(len(w.keys))
		if r.IntN(2) == 0 {
			i = min(max(w.at+r.IntN(41)-20, 0), len(w.keys)-1)
		}
		k, o := w.keys[i], other()
		switch r.IntN(10) {
		case 0:
			return &o
		case 1:
			return &Key{Row: k.Row[:r.IntN(len(k.Row)+1)]}
		case 2:
			return rowStart(append(slices.Clip(k.Row), byte(-r.IntN(2))))
		case 3:
			k.Family = o.Family
		case 4:
			k.Qualifier = o.Qualifier
		case 5:
			k.Kind = o.Kind + uint8(r.IntN(3)) - 1
		case 6:
			k.Timestamp += r.Int64N(3) - 1
		case 7:
			k.Sequence += r.Uint64N(3) - 1
		}
		return &k
	}
	for range moves {
		switch n := r.IntN(40); {
		case n == 0:
			w.first()
		case n == 1:
			w.last()
		case n < 8:
			w.next()
		case n < 16:
			w.prev()
		case n < 21:
			w.nextRow()
		case n < 32:
			w.seek(target())
		default:
			w.seekBefore(target())
		}
	}
}

func drawRand(t *rapid.T) *rand.Rand {
	return rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
}

func TestCursorAgreesWithASlice(t *testing.T) {
	name := rapid.SliceOfN(rapid.SampledFrom([]byte{0, 1, 'k', 0xff}), 0, 4)
	key := rapid.Custom(func(t *rapid.T) Key {
		return Key{
			name.Draw(t, "row"), name.Draw(t, "family"), name.Draw(t, "qualifier"),
			rapid.Byte().Draw(t, "kind"), rapid.Int64().Draw(t, "timestamp"), rapid.Uint64().Draw(t, "sequence"),
		}
	})
	eachEncoding(t, func(t *testing.T, e Encoding) {
		testkit.Check(t, func(t *rapid.T) {
			keys := sorted(rapid.SliceOfN(key, 1, 60).Draw(t, "keys"))
			others, r := rapid.SliceOfN(key, 1, 10).Draw(t, "others"), drawRand(t)
			w := newTwin(t, e, keys)
			w.wander(r, 200, func() Key { return others[r.IntN(len(others))] })
			w.walk()
		})
	})
}

// names returns a source of names, of which there are at most count. Each is part
// of an earlier one and some more bytes, so many are prefixes of others.
func names(r *rand.Rand, count int) func() []byte {
	alphabet, tail := []int{2, 10, 256}[r.IntN(3)], []int{2, 8, 200}[r.IntN(3)]
	all := [][]byte{nil}
	for range count {
		name := all[r.IntN(len(all))]
		name = bytes.Clone(name[:min(len(name), r.IntN(2*len(name)+1))])
		for range r.IntN(tail + 1) {
			name = append(name, byte(r.IntN(alphabet)-1))
		}
		all = append(all, name)
	}
	return func() []byte { return all[1+r.IntN(count)] }
}

// randomKeys returns up to n keys of a random shape, and a source of more.
func randomKeys(r *rand.Rand, n int) ([]Key, func() Key) {
	some := func(most int) int { return 1 + r.IntN(most)>>r.IntN(12) }
	row, family, qualifier := names(r, some(n)), names(r, some(300)), names(r, some(n))
	number := func() func() uint64 {
		base, shift := r.Uint64()>>(r.IntN(2)*63), r.IntN(10)*8
		return func() uint64 { return base + uint64(int64(r.Uint64())>>shift)*uint64(1-shift/64) }
	}
	kind, timestamp, sequence := number(), number(), number()
	key := func() Key { return Key{row(), family(), qualifier(), uint8(kind()), int64(timestamp()), sequence()} }
	keys := make([]Key, n)
	for i := range keys {
		keys[i] = key()
	}
	return sorted(keys), key
}

func TestCursorAgreesWithASliceOnManyShapes(t *testing.T) {
	eachEncoding(t, func(t *testing.T, e Encoding) {
		testkit.CheckSlow(t, func(t *rapid.T) {
			r := drawRand(t)
			keys, other := randomKeys(r, 1+r.IntN(1500))
			w := newTwin(t, e, keys)
			w.wander(r, 300, other)
			w.walk()
		})
	})
}

// The block is large enough for the widest offsets, and for a walk that is
// quadratic to outlast any patience.
func TestLargeBlock(t *testing.T) {
	testkit.Long(t)
	r := rand.New(rand.NewPCG(1, 0))
	key := func() Key {
		row := binary.BigEndian.AppendUint32(nil, r.Uint32()>>(r.IntN(2)*28))
		return Key{row, []byte("f"), fmt.Append(nil, r.IntN(50_000)), 1, r.Int64N(1000), r.Uint64N(1 << 20)}
	}
	keys := make([]Key, 100_000)
	for i := range keys {
		keys[i] = key()
	}
	keys = sorted(keys)
	eachEncoding(t, func(t *testing.T, e Encoding) {
		w := newTwin(t, e, keys)
		w.wander(r, 100, key)
		w.walk()
	})
}

func TestLongAndDeeplyNestedNames(t *testing.T) {
	long := bytes.Repeat([]byte{0, 'k', 0xff, 0}, (64<<10+32)/4)
	keys := []Key{{Row: long, Family: long[:64], Qualifier: long[:16<<10]}, {Row: long}, {Row: long[1:]}}
	for i := range 1000 {
		keys = append(keys, Key{Row: long[:i]}, Key{Row: long[:500], Qualifier: long[:i]})
	}
	keys = sorted(keys)
	eachEncoding(t, func(t *testing.T, e Encoding) {
		r := rand.New(rand.NewPCG(1, 0))
		w := newTwin(t, e, keys)
		w.wander(r, 500, func() Key { return keys[r.IntN(len(keys))] })
		w.walk()
	})
}

// HBase's trie skipped rows here (HBASE-11728 and HBASE-12817).
func TestSeekAmongNestedRows(t *testing.T) {
	keys := []Key{{Row: []byte("k2")}, {Row: []byte("k29")}, {Row: []byte("k299")}, {Row: []byte("k3")}}
	for i := 2900; i <= 2999; i++ {
		keys = append(keys, Key{Row: fmt.Append(nil, "k", i)})
	}
	keys = sorted(keys)
	eachEncoding(t, func(t *testing.T, e Encoding) {
		if c := open(t, e, keys).Cursor(); !c.Seek(rowStart([]byte("k29995"))) || string(c.Key().Row) != "k3" {
			t.Fatalf("a seek to k29995 gives %q, want k3", c.Key().Row)
		}
		for _, k := range keys {
			for _, tail := range []string{"", "\x00", "5", "\xff"} {
				target := rowStart([]byte(string(k.Row) + tail))
				newTwin(t, e, keys).seek(target)
				newTwin(t, e, keys).seekBefore(target)
			}
		}
	})
}

func TestPointReadAllocatesOnce(t *testing.T) {
	var keys []Key
	for i := range 1000 {
		keys = append(keys, Key{Row: fmt.Appendf(nil, "com.example.www/%060d", i/5), Family: []byte("meta"), Qualifier: fmt.Append(nil, "column", i%5)})
	}
	eachEncoding(t, func(t *testing.T, e Encoding) {
		b, start := open(t, e, keys), rowStart(keys[503].Row)
		allocations := testing.AllocsPerRun(10, func() {
			if c := b.Cursor(); !c.Seek(start) || !c.Seek(&keys[503]) || !c.NextRow() {
				t.Fatal("a key is missing")
			}
		})
		if allocations != 1 {
			t.Fatalf("%v allocations, want 1", allocations)
		}
	})
}
