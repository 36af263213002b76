// Package paper has the six benchmarks of section 7 of "Bigtable: A Distributed Storage
// System for Structured Data" (Chang et al., OSDI 2006). It needs only a client, so it runs
// against a real cluster and in the simulator alike.
//
// The rows are named 0 to R-1, and each has one value of random bytes. Their numbers are cut
// into equal ranges, and a caller takes the next range when it has finished its last. The random
// benchmarks hash each number modulo R, so they touch some rows several times and others never.
//
// Each benchmark has a table of its own, so none finds a cache that another has warmed.
// Every value that is read is compared with what was written.
package paper

import (
	"fmt"
	"slices"
	"time"

	"github.com/kilnsim/kiln/table"
)

// A Benchmark is one of the six.
type Benchmark string

// The benchmarks.
const (
	RandomReads      Benchmark = "random-reads"
	MemoryReads      Benchmark = "memory-reads" // R random reads of R/10 rows in an in-memory group
	RandomWrites     Benchmark = "random-writes"
	SequentialReads  Benchmark = "sequential-reads"
	SequentialWrites Benchmark = "sequential-writes"
	Scans            Benchmark = "scans" // one call for each range
)

// Benchmarks lists them in the order of the paper's figure 6.
func Benchmarks() []Benchmark {
	return []Benchmark{RandomReads, MemoryReads, RandomWrites, SequentialReads, SequentialWrites, Scans}
}

const (
	maxRows     = 10_000_000_000 // keys have ten digits
	maxCallers  = 100_000
	maxTablets  = 10_000
	maxInFlight = 1 << 30 // bytes, in one value for each caller
)

// Config describes a run of one benchmark.
type Config struct {
	Benchmark Benchmark
	Rows      int // R, which is also how many values are read or written
	ValueSize int
	Callers   int // each has one call under way at a time
	Tablets   int // that the table begins with, if it has that many rows

	// Patience is how long the work may stand still before it fails.
	Patience time.Duration

	// Progress, if not nil, is told of each stage as it begins and ten times a second
	// after that, by one goroutine at a time. A stage that counts nothing has a total of 0.
	Progress func(stage string, done, total int)
}

// Validate reports the first thing wrong with c, if anything is.
func (c Config) Validate() error {
	if !slices.Contains(Benchmarks(), c.Benchmark) {
		return fmt.Errorf("there is no benchmark %.80q, only %q", c.Benchmark, Benchmarks())
	}
	for _, limit := range []struct {
		what      string
		got, most int64
	}{
		{"number of rows", int64(c.Rows), maxRows}, {"size of a value", int64(c.ValueSize), table.MaxValueSize},
		{"number of callers", int64(c.Callers), maxCallers}, {"number of tablets", int64(c.Tablets), maxTablets},
	} {
		if limit.got < 1 || limit.got > limit.most {
			return fmt.Errorf("the %s must be from 1 to %d, not %d", limit.what, limit.most, limit.got)
		}
	}
	switch {
	case c.Callers > c.Rows:
		return fmt.Errorf("%d callers cannot share %d rows", c.Callers, c.Rows)
	case int64(c.Callers)*int64(c.ValueSize) > maxInFlight:
		return fmt.Errorf("%d callers with values of %d bytes would have over 1 GiB under way", c.Callers, c.ValueSize)
	case c.Patience <= 0:
		return fmt.Errorf("the time to wait must be above 0, not %v", c.Patience)
	}
	return nil
}

// A Result is what a benchmark got done.
type Result struct {
	Values  int // acknowledged, or read and found right
	Elapsed time.Duration

	// Latencies of one call, which for Scans is a whole range. The percentiles are up to 1% too high.
	P50, P90, P99, P999, Max time.Duration
}

// Rate is values a second.
func (r Result) Rate() float64 {
	if r.Elapsed <= 0 {
		return 0
	}
	return float64(r.Values) / r.Elapsed.Seconds()
}
