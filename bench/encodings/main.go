// Encodings measures the size and speed of the key encodings, and says which of
// their targets are met.
//
//	go run -C bench ./encodings [-shape name] [-rounds n]
package main

import (
	"flag"
	"fmt"
	"log"
	"os"
	"runtime"
	"text/tabwriter"
	"time"

	"github.com/kilnsim/kiln/table"
)

const (
	tableSize = 16 << 20
	roundTime = 4 * time.Millisecond

	smallBlock, usualBlock, largeBlock = 4 << 10, 64 << 10, 1 << 20
)

func blockSizes() []int { return []int{smallBlock, 16 << 10, usualBlock, 256 << 10, largeBlock} }

const legend = `Plain is each of row, family, qualifier and value after its length as a varint, a byte
of kind, and 8 bytes each of timestamp and sequence. A table is %d MiB of plain bytes,
with values of %d bytes, and a block size is in plain bytes too. Size is of whole
blocks, values included, with no compression, as a share of plain.

Times are nanoseconds, the best of %d interleaved rounds. A seek makes a cursor and finds
a random stored key: in one block, after a warm-up (hot), or in any block of the table
(spread). Cursor is the making alone. Forward, backward and encode are for one key.
`

func main() {
	only := flag.String("shape", "", "measure only this shape: urls, wide or random")
	rounds := flag.Int("rounds", 11, "how many times to take each measurement")
	flag.Parse()
	log.SetFlags(0)
	if *rounds < 1 {
		log.Fatal("-rounds must be at least 1")
	}

	fmt.Printf("%s %s/%s\n\n", runtime.Version(), runtime.GOOS, runtime.GOARCH)
	fmt.Printf(legend, tableSize>>20, valueSize, *rounds)
	var verdicts []string
	for _, s := range shapes() {
		if *only == "" || *only == s.name {
			r := race(s, *rounds)
			r.print(s)
			verdicts = append(verdicts, r.verdicts(s)...)
		}
	}
	if verdicts == nil {
		log.Fatalf("there is no shape %q", *only)
	}
	fmt.Println()
	w := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, "shape\ttarget\tfigure\tverdict")
	for _, v := range verdicts {
		fmt.Fprintln(w, v)
	}
	must(w.Flush())
}

type results map[int]map[table.Encoding]*contestant

func race(s shape, rounds int) results {
	entries := s.generate(tableSize)
	r := results{}
	var timings []*timing
	for _, size := range blockSizes() {
		parts := cut(entries, size)
		hot, spread := pickTargets(parts, len(parts)/2, len(parts)/2+1), pickTargets(parts, 0, len(parts))
		r[size] = map[table.Encoding]*contestant{}
		for _, e := range table.Encodings() {
			r[size][e] = newContestant(e, parts, hot, spread)
			timings = append(timings, r[size][e].timings()...)
		}
	}
	for range rounds {
		for _, t := range timings {
			t.round()
		}
	}
	return r
}

func (r results) print(s shape) {
	keys := 0
	parts := r[largeBlock][table.Diff].parts
	for _, part := range parts {
		keys += len(part)
	}
	fmt.Printf("\n%s: %s; %d plain bytes an entry\n", s.name, s.about, len(parts)*largeBlock/keys)
	w := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintln(w, "encoding\tblock\tsize\thot seek\tspread seek\tcursor\tforward\tbackward\tencode\t")
	for _, e := range table.Encodings() {
		for _, size := range blockSizes() {
			c := r[size][e]
			fmt.Fprintf(w, "%s\t%d KiB\t%.1f%%\t", e, size>>10, 100*c.size)
			for _, t := range c.timings() {
				fmt.Fprintf(w, "%.0f\t", t.best)
			}
			fmt.Fprintln(w)
		}
	}
	must(w.Flush())
}

func (r results) verdicts(s shape) (lines []string) {
	atMost := func(what string, figure, limit float64) {
		verdict := "missed"
		if figure <= limit {
			verdict = "met"
		}
		lines = append(lines, fmt.Sprintf("%s\t%s <= %g\t%.3f\t%s", s.name, what, limit, figure, verdict))
	}
	diff, indexed := r[usualBlock][table.Diff], r[usualBlock][table.IndexedDelta]
	if s.name == longKeys {
		atMost("size of diff / plain, 64 KiB", diff.size, 0.5)
	}
	atMost("size of indexed-delta / diff, 64 KiB", indexed.size/diff.size, 1.05)
	atMost("hot seek of indexed-delta / diff, 64 KiB", indexed.hot.best/diff.hot.best, 0.5)
	atMost("spread seek of indexed-delta / diff, 64 KiB", indexed.spread.best/diff.spread.best, 0.5)
	small, large := r[smallBlock][table.Trie], r[largeBlock][table.Trie]
	atMost("hot seek of trie, 1 MiB / 4 KiB", large.hot.best/small.hot.best, 2)
	atMost("spread seek of trie, 1 MiB / 4 KiB", large.spread.best/small.spread.best, 2)
	return lines
}
