package main

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/kilnsim/kiln/internal/codec"
)

type entry struct {
	key   codec.Key
	value []byte
}

// plainSize counts an entry with no encoding: each of row, family, qualifier and
// value after its length as a varint, a byte of kind, and 8 bytes each of timestamp
// and sequence.
func (e *entry) plainSize() int {
	size := 1 + 8 + 8
	var buffer [binary.MaxVarintLen64]byte
	for _, b := range [...][]byte{e.key.Row, e.key.Family, e.key.Qualifier, e.value} {
		size += binary.PutUvarint(buffer[:], uint64(len(b))) + len(b)
	}
	return size
}

// A shape is a kind of table. Its writer returns a source of the cells
// that are written together, with one timestamp and one sequence number.
type shape struct {
	name, about string
	writer      func(r *rand.Rand) func() []entry
}

const longKeys = "urls"

func shapes() []shape {
	return []shape{
		{longKeys, "reversed URLs, with 1 to 4 of 6 columns", urls},
		{"wide", "rows of about 2,000 of 100,000 columns", wide},
		{"random", "random 8-byte rows, with one column", random},
	}
}

const valueSize = 8

func cell(r *rand.Rand, row []byte, family, qualifier string) entry {
	return entry{
		codec.Key{Row: row, Family: []byte(family), Qualifier: []byte(qualifier), Kind: 4},
		binary.LittleEndian.AppendUint64(nil, r.Uint64()),
	}
}

func words(r *rand.Rand, n int) []string {
	const letters = "eeeettaaooiinnsshrrdlcumwfgypbvk"
	all := make([]string, n)
	for i := range all {
		word := make([]byte, 3+r.IntN(8))
		for j := range word {
			word[j] = letters[r.IntN(len(letters))]
		}
		all[i] = string(word)
	}
	return all
}

func urls(r *rand.Rand) func() []entry {
	vocabulary, hosts := words(r, 5000), words(r, 2000)
	host, section := rand.NewZipf(r, 1.2, 5, uint64(len(hosts)-1)), rand.NewZipf(r, 2, 2, 30)
	word := func() string { return vocabulary[r.IntN(len(vocabulary))] }
	columns := []string{"checksum", "fetched", "language", "length", "rank", "status"}
	return func() (cells []entry) {
		h := host.Uint64()
		row := fmt.Appendf(nil, "%s.%s.www/%s/%d/%02d/%s-%s-%s.html", []string{"com", "com", "org", "net"}[h%4], hosts[h],
			vocabulary[h+section.Uint64()], 2015+r.IntN(10), 1+r.IntN(12), word(), word(), word())
		for _, i := range r.Perm(len(columns))[:1+r.IntN(4)] {
			cells = append(cells, cell(r, row, "meta", columns[i]))
		}
		return cells
	}
}

func wide(r *rand.Rand) func() []entry {
	return func() []entry {
		return []entry{cell(r, fmt.Appendf(nil, "user%08d", r.IntN(160)*7919), "seen", fmt.Sprintf("item%06d", r.IntN(100_000)))}
	}
}

func random(r *rand.Rand) func() []entry {
	return func() []entry { return []entry{cell(r, binary.BigEndian.AppendUint64(nil, r.Uint64()), "f", "")} }
}

// generate returns sorted entries of at least a plain size. They were written in
// random order, about 10 ms apart, with timestamps in microseconds.
func (s shape) generate(size int) []entry {
	r := rand.New(rand.NewPCG(1, 2))
	write := s.writer(r)
	var entries []entry
	timestamp, sequence := int64(1_790_000_000_000_000), uint64(50_000_000)
	for size > 0 {
		timestamp, sequence = timestamp+1+r.Int64N(20_000), sequence+1
		for _, e := range write() {
			e.key.Timestamp, e.key.Sequence = timestamp, sequence
			entries = append(entries, e)
			size -= e.plainSize()
		}
	}
	slices.SortFunc(entries, func(a, b entry) int { return codec.Compare(&a.key, &b.key) })
	var a arena
	for i := range entries {
		entries[i] = entry{a.key(&entries[i].key), a.copy(entries[i].value)}
	}
	return entries
}

// An arena lays bytes out in the order of their use, so that fetching the input
// is not what gets measured.
type arena struct{ free []byte }

func (a *arena) copy(b []byte) []byte {
	if len(a.free) < len(b) {
		a.free = make([]byte, max(len(b), 1<<20))
	}
	n := copy(a.free, b)
	b, a.free = a.free[:n:n], a.free[n:]
	return b
}

func (a *arena) key(k *codec.Key) codec.Key {
	c := *k
	c.Row, c.Family, c.Qualifier = a.copy(k.Row), a.copy(k.Family), a.copy(k.Qualifier)
	return c
}

// cut divides entries into blocks of a plain size, and drops what is left over.
func cut(entries []entry, blockSize int) (blocks [][]entry) {
	from, size := 0, 0
	for i := range entries {
		if size += entries[i].plainSize(); size >= blockSize {
			blocks = append(blocks, entries[from:i+1])
			from, size = i+1, 0
		}
	}
	return blocks
}
