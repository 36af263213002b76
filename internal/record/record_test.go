package record_test

import (
	"bytes"
	"errors"
	"math/bits"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
)

// drawFile returns a file, its payloads, and where each record starts and the last ends.
func drawFile(t *rapid.T) (data []byte, payloads [][]byte, bounds []int) {
	payloads = rapid.SliceOfN(rapid.SliceOfN(rapid.Byte(), 0, 40), 1, 6).Draw(t, "payloads")
	for i := range payloads {
		if rapid.Bool().Draw(t, "quote the file so far") {
			payloads[i] = append(payloads[i], data...)
		}
		bounds = append(bounds, len(data))
		data = record.Append(data, "f", int64(len(data)), payloads[i])
	}
	return data, payloads, append(bounds, len(data))
}

func wantPrefix(t *rapid.T, data []byte, payloads [][]byte, end int) {
	records, got, err := record.Parse("f", data)
	testkit.Must(t, err)
	if int(got) != end || !slices.EqualFunc(records, payloads, func(r record.Record, p []byte) bool { return bytes.Equal(r.Payload, p) }) {
		t.Fatalf("got %d records up to %d, want %d up to %d", len(records), got, len(payloads), end)
	}
}

func TestTruncationLosesOnlyTheTail(t *testing.T) {
	testkit.Check(t, func(t *rapid.T) {
		data, payloads, bounds := drawFile(t)
		cut := rapid.IntRange(0, len(data)).Draw(t, "cut")
		whole, _ := slices.BinarySearch(bounds, cut+1)
		wantPrefix(t, data[:cut], payloads[:whole-1], bounds[whole-1])
		if _, err := record.ParseWhole("f", data[:cut]); (err == nil) != (cut > 0 && cut == bounds[whole-1]) {
			t.Fatalf("ParseWhole gave %v", err)
		}
	})
}

func TestFlippedBitIsCorruptionOrIsRepaired(t *testing.T) {
	testkit.Check(t, func(t *rapid.T) {
		data, payloads, bounds := drawFile(t)
		at := rapid.IntRange(0, len(data)-1).Draw(t, "at")
		data[at] ^= 1 << rapid.IntRange(0, 7).Draw(t, "bit")
		next, _ := slices.BinarySearch(bounds, at+1)
		if next == len(payloads) {
			// The last record may have been acknowledged, so it must not pass for a torn one.
			wantPrefix(t, data, payloads, len(data))
			if _, err := record.ParseWhole("f", data); !nodes.IsCorruption(err) {
				t.Fatalf("ParseWhole gave %v", err)
			}
			if other := rapid.IntRange(bounds[next-1], len(data)-1).Draw(t, "other"); other != at {
				data[other] ^= 1
				wantPrefix(t, data, payloads[:next-1], bounds[next-1])
			}
			return
		}
		_, _, err := record.Parse("f", data)
		if c, ok := errors.AsType[*nodes.CorruptionError](err); !ok || c.File != "f" || c.Offset != int64(bounds[next-1]) {
			t.Fatalf("got %v, want corruption at %d", err, bounds[next-1])
		}
	})
}

func TestRecordsBelongToTheirFile(t *testing.T) {
	if _, err := record.ParseWhole("g", record.Append(nil, "f", 0, []byte("x"))); err == nil {
		t.Error("a record of another file was accepted")
	}
}

func FuzzParse(f *testing.F) {
	f.Add(record.Append(record.Append(nil, "f", 0, []byte("one")), "f", 20, []byte("two")))
	f.Fuzz(func(t *testing.T, data []byte) {
		records, end, err := record.Parse("f", data)
		var again []byte
		for _, r := range records {
			again = record.Append(again, "f", r.Offset, r.Payload)
		}
		flipped := 0
		for i := range min(len(again), len(data)) {
			flipped += bits.OnesCount8(again[i] ^ data[i])
		}
		if err == nil && (len(again) != int(end) || flipped > 1) {
			t.Errorf("the records encode to %d bytes of %d, with %d bits changed", len(again), end, flipped)
		}
	})
}

func TestSalvageKeepsEveryRecordThatDamageSpares(t *testing.T) {
	testkit.Check(t, func(t *rapid.T) {
		data, payloads, bounds := drawFile(t)
		from := rapid.IntRange(0, len(data)-1).Draw(t, "from")
		to := rapid.IntRange(from+1, len(data)).Draw(t, "to")
		for i := from; i < to; i++ {
			data[i] ^= 0xa5
		}
		var want []record.Record
		gap := record.Gap{Start: int64(len(data))}
		for i, payload := range payloads {
			if bounds[i+1] <= from || bounds[i] >= to {
				want = append(want, record.Record{Offset: int64(bounds[i]), Payload: payload})
			} else {
				gap = record.Gap{Start: min(gap.Start, int64(bounds[i])), End: int64(bounds[i+1])}
			}
		}
		records, gaps := record.Salvage("f", data)
		same := func(a, b record.Record) bool { return a.Offset == b.Offset && bytes.Equal(a.Payload, b.Payload) }
		if !slices.EqualFunc(records, want, same) || !slices.Equal(gaps, []record.Gap{gap}) {
			t.Fatalf("got %v with gaps %v, want %v with the gap %v", records, gaps, want, gap)
		}
	})
}
