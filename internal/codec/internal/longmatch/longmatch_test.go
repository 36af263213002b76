package longmatch

import (
	"bytes"
	"encoding/hex"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/kilnsim/kiln/internal/testkit"
)

func noise(seed byte, n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(b) // it never fails
	return b
}

// roundTrip encodes values, checks that each decodes, and returns their encodings.
func roundTrip(t testkit.Failer, e *Encoder, direct bool, values ...[]byte) (encoded [][]byte) {
	t.Helper()
	e.Reset(direct)
	var history []byte
	for i, want := range values {
		before := len(e.Bytes())
		e.Add(want)
		one := bytes.Clone(e.Bytes()[before:])
		v, err := Parse(one, len(history), len(want))
		testkit.Must(t, err)
		if got := v.Append(nil, history); !bytes.Equal(got, want) || v.Size() != len(want) {
			t.Fatalf("value %d of %d bytes came back changed, as %d bytes", i, len(want), len(got))
		}
		if len(one) > len(want)+1 {
			t.Fatalf("value %d grew from %d bytes to %d", i, len(want), len(one))
		}
		if encoded = append(encoded, one); direct {
			history = append(history, one...)
		} else {
			history = append(history, want...)
		}
	}
	return encoded
}

// script turns each three bytes into a piece of a value: new bytes, a run, a repeat of
// something earlier, or the value's end. Raw random input would seldom repeat at length.
func script(b []byte) (values [][]byte) {
	var all []byte
	start := 0
	for ; len(b) >= 3 && len(all) < 1<<16; b = b[3:] {
		switch size := int(b[1]) << (b[0] >> 6); b[0] % 8 {
		case 0:
			values, start = append(values, all[start:]), len(all)
		case 1, 2:
			all = append(all, noise(b[2], size)...)
		case 3:
			all = append(all, bytes.Repeat(noise(b[2], 1+int(b[2]%8)), size)...)
		case 4:
			all = append(all, b[1])
		default:
			from := len(all) * int(b[2]) / 256
			all = append(all, all[from:min(from+size, len(all))]...)
		}
	}
	return append(values, all[start:])
}

func checkScript(t testkit.Failer, used *Encoder, b []byte) {
	values := script(b)
	for _, direct := range []bool{false, true} {
		if !slices.EqualFunc(roundTrip(t, used, direct, values...), roundTrip(t, new(Encoder), direct, values...), bytes.Equal) {
			t.Fatalf("a used encoder and a new one differ, with direct %v", direct)
		}
	}
}

func TestRoundTrip(t *testing.T) {
	var used Encoder
	testkit.Check(t, func(t *rapid.T) {
		checkScript(t, &used, noise(rapid.Byte().Draw(t, "seed"), rapid.IntRange(0, 1000).Draw(t, "size")))
	})
}

func FuzzRoundTrip(f *testing.F) {
	f.Add(noise(1, 90))
	f.Fuzz(func(t *testing.T, b []byte) {
		var used Encoder
		roundTrip(t, &used, true, b, b[len(b)/3:], b)
		checkScript(t, &used, b)
	})
}

func TestRepeatsAreFound(t *testing.T) {
	page := noise(1, 1<<20)
	edited := slices.Concat(page[:1001], []byte("edit"), page[1100:])
	for _, direct := range []bool{false, true} {
		encoded := roundTrip(t, new(Encoder), direct, page, noise(2, 5000), edited, make([]byte, 1<<20))
		if version, run := len(encoded[2]), len(encoded[3]); version > 30 || run > 50 {
			t.Errorf("with direct %v, a version takes %d bytes and a run %d", direct, version, run)
		}
		periodic := bytes.Repeat(noise(3, 200), 1000)
		if again := roundTrip(t, new(Encoder), direct, periodic, periodic)[1]; len(again) > 30 {
			t.Errorf("with direct %v, a periodic value takes %d bytes the second time", direct, len(again))
		}
		if twice := roundTrip(t, new(Encoder), direct, slices.Concat(page, page))[0]; len(twice) > len(page)+20 {
			t.Errorf("with direct %v, %d bytes twice over take %d", direct, len(page), len(twice))
		}
	}
}

func TestStoredCodes(t *testing.T) {
	history := []byte(strings.Repeat(".", 256) + "kiln")
	for _, c := range []struct {
		encoded, want string
		err           error
	}{
		{"", "", nil},
		{"00 6162", "ab", nil},
		{"05 10 01 04 0001 3c3e", "<kiln>", nil},
		{"04 40 02 05 02 6162", "abababa", nil},
		{"0d 7f 01000000 02000000 01000000 61", "aaa", nil},
		{"80", "", errCodes},
		{"05 00", "", errCodes},
		{"03 00 00 01", "", errCodes},
		{"04 80 00 01 00", "", errCodes},
		{"04 00 02 01 00 61", "", errAdd},
		{"05 10 00 05 0001", "", errSource},
		{"04 40 01 01 00 61", "", errSource},
		{"04 40 01 01 02 61", "", errSource},
		{"07 4c 01 ffffffff 01 61", "", errSize},
		{"04 40 01 63 01 6162", "", errSize},
	} {
		encoded, err := hex.DecodeString(strings.ReplaceAll(c.encoded, " ", ""))
		testkit.Must(t, err)
		v, err := Parse(encoded, len(history), 100)
		if got := v.Append(nil, history); !errors.Is(err, c.err) || string(got) != c.want {
			t.Errorf("%s gave %q, %v; want %q, %v", c.encoded, got, err, c.want, c.err)
		}
	}
}

// naive decodes a byte at a time, straight from the drawing of the format.
func naive(v Value, history []byte) (out []byte) {
	codes, literals := v.codes, v.literals
	for len(codes) > 0 {
		header := codes[0]
		codes = codes[1:]
		var n [3]int
		for i := range n {
			for j := range int(header>>(2*i)&3) + 1 {
				n[i], codes = n[i]|int(codes[0])<<(8*j), codes[1:]
			}
		}
		out, literals = append(out, literals[:n[0]]...), literals[n[0]:]
		for i := range n[1] {
			if header&ownFlag != 0 {
				out = append(out, out[len(out)-n[2]])
			} else {
				out = append(out, history[n[2]+i])
			}
		}
	}
	return append(out, literals...)
}

// FuzzDecode decodes apart from the history, as the direct form does, and onto its
// end, as the classic form does.
func FuzzDecode(f *testing.F) {
	f.Add([]byte("\x04\x40\x02\x05\x02ab"), []byte{})
	f.Add([]byte("\x08\x00\x01\x04\x00\x40\x00\x09\x03<>"), []byte("kiln"))
	f.Fuzz(func(t *testing.T, encoded, history []byte) {
		const limit = 1 << 17
		v, err := Parse(encoded, len(history), limit)
		if err != nil {
			return
		}
		want := naive(v, history)
		if len(want) != v.Size() || len(want) > limit {
			t.Fatalf("%d bytes decoded, where Size is %d", len(want), v.Size())
		}
		if got := v.Append(nil, history); !bytes.Equal(got, want) {
			t.Fatalf("direct gave %x, want %x", got, want)
		}
		joined := slices.Grow(bytes.Clone(history), v.Size())
		if got := v.Append(joined, joined); !bytes.Equal(got, slices.Concat(history, want)) {
			t.Fatalf("classic gave %x, want %x after %x", got, want, history)
		}
	})
}
