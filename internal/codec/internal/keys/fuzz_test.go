package keys

import (
	"bytes"
	"errors"
	"fmt"
	"testing"
)

func seedKeys(n int) []Key {
	keys := make([]Key, n)
	for i := range keys {
		row := fmt.Append(nil, "k", i/3)
		if i%20 == 7 {
			row = append(row, bytes.Repeat([]byte{0xff}, 40)...)
		}
		keys[i] = Key{row, []byte("fg")[:1+i%2], fmt.Append(nil, "q", i*7%23), uint8(i % 2), int64(i * i), uint64(i)}
	}
	return sorted(keys)
}

func FuzzPrefix(f *testing.F)       { fuzz(f, Prefix) }
func FuzzDiff(f *testing.F)         { fuzz(f, Diff) }
func FuzzIndexedDelta(f *testing.F) { fuzz(f, IndexedDelta) }
func FuzzTrie(f *testing.F)         { fuzz(f, Trie) }

const everyMove = "\x01\x03\x03\x85\x04\x0d\x02\x46\x03\xf5\x16\x00\x04\xfe\x25\x02\x03"

func fuzz(f *testing.F, e Encoding) {
	f.Helper()
	for _, n := range []int{1, 8, 90} {
		f.Add(encode(f, e, seedKeys(n)), []byte(everyMove))
	}
	targets := seedKeys(100)
	f.Fuzz(func(t *testing.T, data, moves []byte) { _ = survive(t, e, data, moves, targets) })
}

func TestDamagedBlocks(t *testing.T) {
	keys := seedKeys(90)
	eachEncoding(t, func(t *testing.T, e Encoding) {
		data := encode(t, e, keys)
		for i := range data {
			if survive(t, e, data[:i:i], []byte(everyMove), keys) == nil {
				t.Fatalf("the first %d of %d bytes decode", i, len(data))
			}
			for _, flip := range []byte{0x01, 0x20, 0x40, 0x80, 0xff} {
				data[i] ^= flip
				_ = survive(t, e, data, []byte(everyMove), keys) // much damage still decodes
				data[i] ^= flip
			}
		}
	})
}

// survive checks what the package promises for arbitrary bytes, and returns the
// first error in decoding them.
func survive(t *testing.T, e Encoding, data, moves []byte, targets []Key) error {
	b, err := Open(e, data)
	if err != nil {
		return err
	}
	if b.Len() < 1 || b.Len() > len(data) {
		t.Fatalf("%d keys in %d bytes", b.Len(), len(data))
	}
	var c Cursor
	check := func(found bool) bool {
		switch k := c.Key(); {
		case err != nil && c.Err() == nil, c.Err() != nil && (found || !errors.Is(c.Err(), ErrMalformed)):
			t.Fatalf("the error was %v and is %v, and found is %v", err, c.Err(), found)
		case found && (c.Index() < 0 || c.Index() >= b.Len()):
			t.Fatalf("at key %d of %d", c.Index(), b.Len())
		case len(k.Row)+len(k.Family)+len(k.Qualifier) > 6*len(data)+100:
			t.Fatalf("a key is out of proportion to %d bytes: %v", len(data), *k)
		}
		err = c.Err()
		return found
	}
	walk := func(start, move func() bool, direction int) {
		for ok := check(start()); ok; {
			from := c.Index()
			if ok = check(move()); ok && (c.Index()-from)*direction <= 0 {
				t.Fatalf("a walk in direction %d went from key %d to %d", direction, from, c.Index())
			}
		}
	}
	var first error
	for _, use := range []func(){
		func() { walk(c.First, c.Next, 1) },
		func() { walk(c.First, c.NextRow, 1) },
		func() { walk(c.Last, c.Prev, -1) },
		func() {
			for _, m := range moves[:min(len(moves), 64)] {
				k := &targets[int(m)*len(targets)/256]
				seek, seekBefore := func() bool { return c.Seek(k) }, func() bool { return c.SeekBefore(k) }
				check([...]func() bool{c.First, c.Last, c.Next, c.Prev, c.NextRow, seek, seekBefore, seek}[m%8]())
			}
		},
	} {
		c, err = b.Cursor(), nil
		use()
		first = errors.Join(first, err)
	}
	return first
}
