package codec

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/kilnsim/kiln/internal/testkit"
)

// A change to the hash or the layout would hide rows in files already written. Bytes
// above 0x7f are where hashes have differed between machines.
func TestBloomIsFixed(t *testing.T) {
	for _, c := range []struct {
		key  string
		want uint64
	}{
		{"", 0xef46db3751d8e999},
		{"\x80", 0x841226287060849f},
		{"\xff\xfe\xfd", 0x622529177845a110},
		{"row\xc3\xa9\x80\x81\xf0\xf1\xf2\xf3\xf4\xff", 0x1626552eca913501},
	} {
		if got := BloomHash([]byte(c.key)); got != c.want {
			t.Errorf("the hash of %q is %#x, want %#x", c.key, got, c.want)
		}
	}
	var hashes []uint64
	for b := range byte(64) {
		hashes = append(hashes, BloomHash([]byte{0xc0 + b}))
	}
	const want = "104930200510c18a84044850d08149218807042ca2000202611340e204884060" +
		"000300221a21528081112e4c00410840821223043064105599102c0080270250" +
		"864a60f54075e020a1082408e875c20308840610621240c1a21f84c6a46a51ca" +
		"b6a6d221e18232511a88680da344fc062a7641889040697d9088d000584c0260" + "06"
	if got := hex.EncodeToString(AppendBloom(nil, hashes)); got != want {
		t.Errorf("the filter is %s, want %s", got, want)
	}
}

func checkBloom(t testkit.Failer, hashes []uint64) {
	dirty := bytes.Repeat([]byte{0xff}, 1000)
	data := AppendBloom(dirty[:3], hashes)[3:]
	b, err := OpenBloom(data)
	testkit.Must(t, err)
	for _, h := range hashes {
		if !b.MayContain(h) {
			t.Fatalf("%#x is missing", h)
		}
	}
	if want := AppendBloom(nil, slices.Compact(hashes)); !bytes.Equal(data, want) {
		t.Fatalf("the filter is %x, but %x in clean memory and without repeats", data, want)
	}
}

func TestBloomHasNoFalseNegatives(t *testing.T) {
	testkit.Check(t, func(t *rapid.T) { checkBloom(t, rapid.SliceOfN(rapid.Uint64(), 0, 300).Draw(t, "hashes")) })
}

func TestBloomFalsePositives(t *testing.T) {
	const n = 100_000
	var hashes []uint64
	for i := range 2 * n {
		hashes = append(hashes, BloomHash(fmt.Appendf(nil, "row%d", i)))
	}
	data := AppendBloom(nil, hashes[:n])
	b, err := OpenBloom(data)
	testkit.Must(t, err)
	wrong := len(slices.DeleteFunc(hashes[n:], func(h uint64) bool { return !b.MayContain(h) }))
	t.Logf("%d false positives in %d", wrong, n)
	if wrong > n*11/1000 || len(data) > n*10/8+65 {
		t.Errorf("%d false positives in %d, from %d bytes", wrong, n, len(data))
	}
}

func TestBloomEdges(t *testing.T) {
	if empty, err := OpenBloom(AppendBloom(nil, nil)); err != nil || empty.MayContain(1) {
		t.Errorf("an empty filter has something, or %v", err)
	}
	if !(Bloom{}).MayContain(1) {
		t.Error("the zero filter turned a hash away")
	}
	for _, data := range [][]byte{nil, {0}, {31}, {6, 6}, make([]byte, 64), make([]byte, 65)} {
		if _, err := OpenBloom(data); err == nil {
			t.Errorf("%x was opened", data)
		}
	}
}

func FuzzBloom(f *testing.F) {
	f.Add(AppendBloom(nil, []uint64{1, 1 << 63}), uint64(1))
	f.Fuzz(func(t *testing.T, data []byte, hash uint64) {
		if b, err := OpenBloom(data); err == nil && b.MayContain(hash) && !slices.ContainsFunc(b.lines, func(c byte) bool { return c != 0 }) {
			t.Fatal("a filter with no bits set has something")
		}
		hashes := []uint64{hash}
		for ; len(data) >= 8; data = data[8:] {
			hashes = append(hashes, binary.LittleEndian.Uint64(data))
		}
		checkBloom(t, hashes)
	})
}
