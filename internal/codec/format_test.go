package codec

import (
	"fmt"
	"testing"

	"github.com/kilnsim/kiln/internal/codec/internal/keys"
	"github.com/kilnsim/kiln/table"
)

func TestFormatNumbersAreFixed(t *testing.T) {
	got := fmt.Sprint(encodings(), longMatches(), compressions(), keys.Prefix, keys.Diff, keys.IndexedDelta, keys.Trie)
	if want := "[prefix diff indexed-delta trie] [none classic direct] [none s2 zstd lzw minlz] 1 2 3 4"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestFormatRoundTrip(t *testing.T) {
	for _, want := range formats() {
		var got Format
		b, err := want.AppendBinary(nil)
		if err == nil {
			err = got.UnmarshalBinary(b)
		}
		if err != nil || got != want {
			t.Errorf("%v came back as %v, %v", want, got, err)
		}
	}
}

func TestUnknownFormatsAreRefused(t *testing.T) {
	for _, b := range [][]byte{nil, {1, 1}, {1, 1, 1, 1}, {0, 1, 1}, {5, 1, 1}, {1, 4, 1}, {1, 1, 6}} {
		if err := new(Format).UnmarshalBinary(b); err == nil {
			t.Errorf("%d was read", b)
		}
	}
	var c Compressor
	stored := store(t, Format{table.Diff, table.Direct, table.Uncompressed}, &c, rows(nil))
	for _, f := range []Format{{}, {table.Diff, "", table.S2}, {table.Diff, table.Direct, "gzip"}} {
		_, appendErr := f.AppendBinary(nil)
		_, writeErr := NewBlockWriter(f, &c)
		_, openErr := OpenBlock(f, stored, &c)
		if appendErr == nil || writeErr == nil || openErr == nil {
			t.Errorf("%q gave %v, %v and %v", f, appendErr, writeErr, openErr)
		}
	}
}
