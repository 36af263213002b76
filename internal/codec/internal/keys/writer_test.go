package keys

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"math"
	"testing"

	"pgregory.net/rapid"

	"github.com/kilnsim/kiln/internal/testkit"
)

func TestWriterCanBeUsedAgain(t *testing.T) {
	eachEncoding(t, func(t *testing.T, e Encoding) {
		testkit.Check(t, func(t *rapid.T) {
			r := drawRand(t)
			before, _ := randomKeys(r, 1+r.IntN(300))
			keys, _ := randomKeys(r, 1+r.IntN(300))
			w := fill(t, e, before)
			first := w.Finish(nil)
			addAll(w, keys)
			if !bytes.Equal(w.Finish(first), append(encode(t, e, before), encode(t, e, keys)...)) {
				t.Fatal("the second block differs from what a new writer makes")
			}
		})
	})
}

func TestSize(t *testing.T) {
	eachEncoding(t, func(t *testing.T, e Encoding) {
		testkit.Check(t, func(t *rapid.T) {
			r := drawRand(t)
			keys, _ := randomKeys(r, 1+r.IntN(2000))
			w := fill(t, e, keys)
			estimate := w.Size()
			size, slack := len(w.Finish(nil)), 0
			if e == Trie {
				// A tree very near a power of 256 in size may get the wrong width in every cell.
				slack = max(size*15/100, len(keys)+size/20)
			}
			if estimate < size-slack || estimate > size+slack {
				t.Fatalf("Size is %d, but %d keys take %d bytes", estimate, len(keys), size)
			}
		})
	})
}

func TestIndexAddsAtMostFivePercent(t *testing.T) {
	testkit.Check(t, func(t *rapid.T) {
		r := drawRand(t)
		keys, _ := randomKeys(r, 1+r.IntN(2000))
		const restartCount = 1
		if diff, indexed := len(encode(t, Diff, keys)), len(encode(t, IndexedDelta, keys)); indexed > diff+diff/20+restartCount {
			t.Fatalf("%d bytes with the index, and %d without", indexed, diff)
		}
	})
}

func TestTrieSpendsNothingOnAFieldThatNeverVaries(t *testing.T) {
	// With one row, more keys add nothing but cells, and the names already there.
	bytesPerKey := func(vary func(k *Key, i int)) int {
		size := func(n int) int {
			keys := make([]Key, n)
			for i := range keys {
				keys[i] = Key{[]byte("row"), []byte("family"), []byte("qualifier"), 200, math.MinInt64 + 7, 1<<63 + uint64(i)}
				vary(&keys[i], i)
			}
			return len(encode(t, Trie, sorted(keys)))
		}
		return size(201) - size(200)
	}
	for _, c := range []struct {
		varies string
		vary   func(k *Key, i int)
		want   int
	}{
		{"the sequence", func(*Key, int) {}, 1},
		{"the timestamp", func(k *Key, i int) { k.Timestamp, k.Sequence = int64(100-i), math.MaxUint64 }, 1},
		{"the kind", func(k *Key, i int) { k.Kind, k.Sequence = uint8(i), math.MaxUint64 }, 1},
		{"the sequence and the family", func(k *Key, i int) { k.Family = fmt.Append(k.Family, i%3) }, 2},
		{"the sequence and the qualifier", func(k *Key, i int) { k.Qualifier = fmt.Append(k.Qualifier, i%3) }, 2},
	} {
		if got := bytesPerKey(c.vary); got != c.want {
			t.Errorf("when only %s varies a key takes %d bytes, want %d", c.varies, got, c.want)
		}
	}
}

// Files outlive programs, so a change to these bytes needs a new Encoding.
func TestFormatsAreStable(t *testing.T) {
	keys := []Key{
		{[]byte("ab"), []byte("f"), []byte("x"), 4, 10, 7},
		{[]byte("ab"), []byte("f"), []byte("y"), 4, 10, 8},
		{[]byte("abc"), []byte("f"), []byte("x"), 4, 9, 8},
	}
	want := map[Encoding]string{
		Prefix:       "03" + "0261620166017804" + "1407" + "02000100000179041408" + "0201630100000178041208",
		Diff:         "03" + "0261620166017804" + "1407" + "2400017902" + "1502016300017801",
		IndexedDelta: "0300" + "0261620166017804" + "1407" + "2400017902" + "1502016300017801",
		Trie: "03" + "0000" + "0107" + "0004" + "0109" + "0107" + "0101" + "0e0101" + "020000" + "0d0001" +
			"6200000161620063" + "00" + "2102020063" + // rows
			"2166" + // families
			"40000178790003" + "210778" + "210a79" + // qualifiers
			"000100" + "030101" + "000001" + "0000000000000000",
	}
	eachEncoding(t, func(t *testing.T, e Encoding) {
		if got := hex.EncodeToString(encode(t, e, keys)); got != want[e] {
			t.Fatalf("got  %s\nwant %s", got, want[e])
		}
	})
}

func TestUnknownEncoding(t *testing.T) {
	for _, e := range []Encoding{0, Trie + 1} {
		if _, err := NewWriter(e); err == nil {
			t.Errorf("NewWriter accepts encoding %d", e)
		}
		if _, err := Open(e, encode(t, Diff, []Key{{}})); err == nil {
			t.Errorf("Open accepts encoding %d", e)
		}
	}
}
