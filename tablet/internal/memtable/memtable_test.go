package memtable

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"pgregory.net/rapid"

	"github.com/kilnsim/kiln/internal/codec"
	"github.com/kilnsim/kiln/internal/storage/entry"
	"github.com/kilnsim/kiln/internal/testkit"
)

// keyMaker's rows have long prefixes in common, and differ in zeros at their ends, as ranks do not.
func keyMaker(seed uint64, longest int) func(sequence uint64) entry.Key {
	random := rand.New(rand.NewPCG(seed, 0))
	parts := []string{"\x00", "a", "\xff", "a-common-prefix/"}
	return func(sequence uint64) entry.Key {
		k := entry.Key{Qualifier: []byte{byte(random.IntN(3))}, Kind: entry.Cell, Sequence: sequence}
		for range 1 + random.IntN(longest) {
			k.Row = append(k.Row, parts[random.IntN(len(parts))]...)
		}
		return k
	}
}

func TestMemtableMatchesASortedList(t *testing.T) {
	testkit.Check(t, func(t *rapid.T) {
		next := keyMaker(rapid.Uint64().Draw(t, "seed"), rapid.IntRange(1, 12).Draw(t, "longest row"))
		keys := make([]entry.Key, rapid.SampledFrom([]int{0, 1, fanout, fanout + 1, 300, 3000}).Draw(t, "entries"))
		for i := range keys {
			keys[i] = next(uint64(i))
		}
		order := func(a, b entry.Key) int { return codec.Compare(&a, &b) }
		sorted := slices.SortedFunc(slices.Values(keys), order)
		if rapid.Bool().Draw(t, "added in order") {
			if keys = slices.Clone(sorted); rapid.Bool().Draw(t, "backward") {
				slices.Reverse(keys)
			}
		}
		m := New()
		for _, k := range keys {
			m.Add(k, nil)
		}
		c := m.Cursor(uint64(len(keys)))
		require := func(move string, got *entry.Key, at int) {
			if (got == nil) != (at == len(sorted)) || got != nil && order(*got, sorted[at]) != 0 {
				t.Fatalf("%s came to %v, and not to entry %d", move, got, at)
			}
		}
		got, _ := c.Seek(new(entry.Key))
		for at := range sorted {
			require("a walk", got, at)
			got, _ = c.Next()
		}
		require("a walk", got, len(sorted))
		for i := range 200 {
			k := next(uint64(i))
			at, _ := slices.BinarySearchFunc(sorted, k, order)
			got, _ := c.Seek(&k)
			require("a seek", got, at)

			var want []byte
			if at, _ = slices.BinarySearchFunc(sorted, entry.Key{Row: k.Row}, order); i == 0 {
				at, k.Row = len(sorted), nil
			}
			if at > 0 {
				want = sorted[at-1].Row
			}
			if row, _ := c.RowBefore(k.Row); !bytes.Equal(row, want) {
				t.Fatalf("the row before %q is %q, want %q", k.Row, row, want)
			}
		}
	})
}

func TestAWalkSeesJustItsMomentWhileEntriesArrive(t *testing.T) {
	const total = 20_000
	m, next := New(), keyMaker(1, 8)
	var added atomic.Uint64
	var writer sync.WaitGroup
	defer writer.Wait()
	writer.Go(func() {
		for i := uint64(1); i <= total; i++ {
			m.Add(next(i), nil)
			added.Store(i)
		}
	})
	for upTo := uint64(0); upTo < total; {
		upTo = added.Load()
		c, seen := m.Cursor(upTo), uint64(0)
		for k, _ := c.Seek(new(entry.Key)); k != nil; k, _ = c.Next() {
			seen++
		}
		if seen != upTo {
			t.Fatalf("a walk saw %d entries of %d", seen, upTo)
		}
	}
}

func BenchmarkAdd(b *testing.B) {
	rows := make([][]byte, 100_000)
	for i := range rows {
		rows[i] = fmt.Appendf(nil, "com.example.www/pages/%08x", rand.Uint32())
	}
	var m *Memtable
	for i := 0; b.Loop(); i++ {
		if i%len(rows) == 0 {
			m = New()
		}
		m.Add(entry.Key{Row: rows[i%len(rows)], Sequence: uint64(i)}, nil)
	}
}
