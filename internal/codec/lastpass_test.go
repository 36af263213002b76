package codec

import (
	"bytes"
	"encoding/binary"
	"runtime"
	"slices"
	"testing"

	"github.com/klauspost/compress/s2"
	"pgregory.net/rapid"

	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/table"
)

func allocated(f func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

func TestLastPassIsUsedOnlyForGain(t *testing.T) {
	var c Compressor
	for i, with := range compressions() {
		for _, test := range []struct {
			body []byte
			want int
		}{{noise(1, 1000), 1}, {make([]byte, 1000), i + 1}} {
			stored, err := c.compress([]byte("kept"), with, test.body)
			testkit.Must(t, err)
			stored, kept := bytes.CutPrefix(stored, []byte("kept"))
			body, err := c.decompress(nil, with, stored)
			if !kept || int(stored[0]) != test.want || err != nil || !bytes.Equal(body, test.body) {
				t.Errorf("%s stored %.8x as %.8x, and gave back %.8x, %v", with, test.body, stored, body, err)
			}
		}
	}
}

func TestClaimedSizeIsNotBelieved(t *testing.T) {
	const zstdFrame = "\x03\x28\xb5\x2f\xfd\xe0"
	var c Compressor
	for _, stored := range [][]byte{
		binary.AppendUvarint([]byte{2}, 3<<30),
		append(binary.AppendUvarint([]byte{2}, MaxBlockSize), s2.Encode(nil, noise(1, 1000))[2:]...),
		append([]byte{5}, slices.Repeat([]byte("\x05\x00\x00\x00\x00\x80\x80\x20a"), MaxBlockSize/minLZPiece)...),
		[]byte("\x05\x06\x00\x00\x00\x00\x80\x80\x80\x04a"),
		binary.LittleEndian.AppendUint64([]byte(zstdFrame), 1<<40),
		append(binary.LittleEndian.AppendUint64([]byte(zstdFrame), MaxBlockSize), "\x09\x00\x00a"...),
	} {
		var err error
		if spent := allocated(func() { _, err = c.decompress(nil, nameOf(compressions(), stored[0]), stored) }); err == nil || spent > 1<<20 {
			t.Errorf("%.20x: %v, after allocating %d bytes", stored, err, spent)
		}
	}
}

func TestTrueSizeIsBounded(t *testing.T) {
	testkit.Long(t)
	var c Compressor
	body := make([]byte, MaxBlockSize+1)
	for _, with := range compressions() {
		stored, err := c.compress(nil, with, body)
		testkit.Must(t, err)
		if _, err := c.decompress(nil, with, stored); err == nil {
			t.Errorf("%s decoded %d bytes", with, len(body))
		}
	}
}

func TestMinLZAroundPieces(t *testing.T) {
	var spare []byte
	for _, size := range []int{minLZPiece - 1, minLZPiece, minLZPiece + 1, 9*minLZPiece + 5, 9 * minLZPiece} {
		body := slices.Repeat(noise(1, 3001), size/3001+1)[:size]
		payload, err := appendMinLZ(nil, body)
		testkit.Must(t, err)
		if spare, err = decodeMinLZ(spare, payload); err != nil || !bytes.Equal(spare, body) || !fits(spare, size) {
			t.Errorf("%d bytes came back as %d in room for %d, %v", size, len(spare), cap(spare), err)
		}
		if _, err := decodeMinLZ(nil, payload[:len(payload)-1]); err == nil {
			t.Errorf("%d bytes decoded without their last", size)
		}
	}
}

// A wrong sum would turn away a sound block, so it is tried on every size of element.
func TestSumOfS2(t *testing.T) {
	testkit.Check(t, func(t *rapid.T) {
		var body []byte
		for range rapid.IntRange(1, 8).Draw(t, "pieces") {
			size := rapid.IntRange(1, 1<<rapid.IntRange(1, 18).Draw(t, "bits")).Draw(t, "size")
			period := noise(rapid.ByteMax(2).Draw(t, "seed"), rapid.SampledFrom([]int{1, 7, 3000, size}).Draw(t, "period"))
			body = append(body, slices.Repeat(period, size/len(period)+1)[:size]...)
		}
		for _, encoded := range [][]byte{s2.Encode(nil, body), s2.EncodeBetter(nil, body)} {
			_, n := binary.Uvarint(encoded)
			if got := sumS2(encoded[n:]); got != uint64(len(body)) {
				t.Fatalf("the sum is %d, want %d", got, len(body))
			}
		}
	})
}

func FuzzLastPass(f *testing.F) {
	var c Compressor
	for _, with := range compressions() {
		stored, err := c.compress(nil, with, slices.Concat(noise(1, 70), make([]byte, 5000), noise(1, 90)))
		testkit.Must(f, err)
		f.Add(stored)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, with := range compressions() {
			body, err := c.decompress(nil, with, data)
			if err == nil && len(body) > MaxBlockSize {
				t.Fatalf("%s decoded %d bytes", with, len(body))
			}
			if err == nil && with == table.S2 && data[0] == 2 {
				if _, n := binary.Uvarint(data[1:]); sumS2(data[1+n:]) != uint64(len(body)) {
					t.Fatalf("the sum is %d, want %d", sumS2(data[1+n:]), len(body))
				}
			}
			stored, err := c.compress(nil, with, data)
			testkit.Must(t, err)
			if body, err = c.decompress(nil, with, stored); err != nil || !bytes.Equal(body, data) {
				t.Fatalf("%s gave back %x, %v", with, body, err)
			}
		}
	})
}
