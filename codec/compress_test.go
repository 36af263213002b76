package codec_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"testing"

	"github.com/kilnsim/kiln/codec"
	"github.com/kilnsim/kiln/table"
)

func ExampleCompressor() {
	var c codec.Compressor
	block := bytes.Repeat([]byte("com.example.www/"), 1000)
	for _, with := range []table.Compression{table.S2, table.Zstd} {
		small, _ := c.Compress(with, block)
		again, _ := c.Decompress(with, small)
		fmt.Println(with, len(small) < 100, bytes.Equal(again, block))
	}
	// Output:
	// s2 true true
	// zstd true true
}

func TestClaimedSizeIsNotBelieved(t *testing.T) {
	var c codec.Compressor
	for with, data := range map[table.Compression][]byte{
		table.S2:   binary.AppendUvarint(nil, 3<<30),
		table.Zstd: binary.LittleEndian.AppendUint64([]byte("\x28\xb5\x2f\xfd\xe0"), 1<<40),
		99:         nil,
	} {
		if _, err := c.Decompress(with, data); err == nil {
			t.Errorf("%v decoded", with)
		}
	}
}
