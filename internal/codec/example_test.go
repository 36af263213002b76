package codec_test

import (
	"fmt"
	"log"
	"strings"

	"github.com/kilnsim/kiln/internal/codec"
	"github.com/kilnsim/kiln/table"
)

// A hundred versions of a page stay small in memory, and one is decoded alone.
func Example() {
	var compressor codec.Compressor
	format := codec.Format{Encoding: table.IndexedDelta, LongMatch: table.Direct, Compression: table.Zstd}
	key := func(timestamp int64) *codec.Key {
		return &codec.Key{Row: []byte("com.example.www"), Family: []byte("contents"), Timestamp: timestamp}
	}

	w, err := codec.NewBlockWriter(format, &compressor)
	if err != nil {
		log.Fatal(err)
	}
	for t := int64(100); t > 0; t-- {
		w.Add(key(t), fmt.Appendf(nil, "<h1>Day %d</h1>%s", t, strings.Repeat("<p>No news.</p>", 1000)))
	}
	stored, err := w.Finish(nil)
	if err != nil {
		log.Fatal(err)
	}

	block, err := codec.OpenBlock(format, stored, &compressor)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(block.Len(), "versions in under 10 KB:", block.Size() < 10_000)
	cursor := block.Cursor()
	if !cursor.Seek(key(42)) {
		log.Fatal("not found: ", cursor.Err())
	}
	page, err := cursor.Value()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.15s and %d bytes more\n", page, len(page)-15)
	// Output:
	// 100 versions in under 10 KB: true
	// <h1>Day 42</h1> and 15000 bytes more
}

func ExampleFormat() {
	format := codec.Format{Encoding: table.Trie, LongMatch: table.Classic, Compression: table.Zstd}
	stored, err := format.AppendBinary(nil)
	fmt.Printf("%d %v\n", stored, err)
	err = format.UnmarshalBinary([]byte{1, 3, 2})
	fmt.Println(format, err)
	fmt.Println(format.UnmarshalBinary([]byte{1, 3, 9}))
	// Output:
	// [4 2 3] <nil>
	// {prefix direct s2} <nil>
	// unknown block format [1 3 9]
}

func ExampleBloom() {
	stored := codec.AppendBloom(nil, []uint64{codec.BloomHash([]byte("com.example.www"))})
	filter, err := codec.OpenBloom(stored)
	if err != nil {
		log.Fatal(err)
	}
	for _, row := range []string{"com.example.www", "org.example.www"} {
		fmt.Println(row, filter.MayContain(codec.BloomHash([]byte(row))))
	}
	// Output:
	// com.example.www true
	// org.example.www false
}
