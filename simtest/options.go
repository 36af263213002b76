package simtest

import (
	"errors"
	"flag"
	"fmt"
	"iter"
	"math"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"
)

// options are what the person running the tests asked for.
type options struct {
	first, last   uint64 // of the seeds to sweep, if ranged
	ranged        bool
	budget        time.Duration
	shard, shards uint64
	seed          *uint64
	replay        string
	log, trace    bool
	shrink        time.Duration
	out           string
}

// A setting is a flag and an environment variable.
type setting struct {
	name, usage string
	isSwitch    bool
	parse       func(o *options, value string) error
}

var settings = []setting{
	{"seeds", "sweep the seeds from 1 to `N`, or with A-B from A to B", false, (*options).parseSeeds},
	{"budget", "start no seed after this `duration` of real time", false, func(o *options, v string) (err error) {
		if o.budget, err = time.ParseDuration(v); err != nil || o.budget <= 0 {
			return errors.New("want a positive duration, such as 90s or 10m")
		}
		return nil
	}},
	{"shard", "with `I/N`, sweep every Nth seed, starting from the Ith", false, (*options).parseShard},
	{"seed", "run only the seed `N`, and write its report", false, func(o *options, v string) error {
		seed, err := strconv.ParseUint(v, 10, 64)
		if o.seed = &seed; err != nil {
			return errors.New("want one seed, such as 7")
		}
		return nil
	}},
	{"replay", "run this replay `file`, and write its report", false, func(o *options, v string) error { o.replay = v; return nil }},
	{"log", "show the nodes' logs, of a single run or a failure", true, func(o *options, v string) error { return parseSwitch(&o.log, v) }},
	{"trace", "show the trace, of a single run or a failure", true, func(o *options, v string) error { return parseSwitch(&o.trace, v) }},
	{"shrink", "spend at most this `duration` of real time on shrinking (default 30s)", false, func(o *options, v string) (err error) {
		if o.shrink, err = time.ParseDuration(v); err != nil || o.shrink < 0 {
			return errors.New("want a duration such as 2m, or 0 for no shrinking")
		}
		return nil
	}},
	{"out", "write replay files and reports in this `directory` (default " + defaultOut + ")", false, func(o *options, v string) error { o.out = v; return nil }},
}

// flagValues holds the flags that were given, by the name of their setting.
var flagValues = map[string]string{}

func init() {
	if !testing.Testing() {
		return
	}
	for _, s := range settings {
		define := flag.Func
		if s.isSwitch {
			define = flag.BoolFunc
		}
		define("kiln."+s.name, s.usage, func(v string) error { flagValues[s.name] = v; return nil })
	}
}

// readOptions prefers a flag to its variable.
func readOptions(flags map[string]string) (options, error) {
	o := options{shard: 1, shards: 1, shrink: 30 * time.Second}
	for _, s := range settings {
		source := "-kiln." + s.name
		value, given := flags[s.name]
		if !given {
			source = "KILN_" + strings.ToUpper(s.name)
			if value = os.Getenv(source); value == "" {
				continue
			}
		}
		if value == "" {
			return o, fmt.Errorf("simtest: %s has no value", source)
		}
		if err := s.parse(&o, value); err != nil {
			return o, fmt.Errorf("simtest: %s=%s: %w", source, value, err)
		}
	}
	return o, nil
}

func parseSwitch(into *bool, value string) (err error) {
	if *into, err = strconv.ParseBool(value); err != nil {
		return errors.New("want true or false")
	}
	return nil
}

func parsePair(a, b string) (x, y uint64, ok bool) {
	x, errX := strconv.ParseUint(a, 10, 64)
	y, errY := strconv.ParseUint(b, 10, 64)
	return x, y, errX == nil && errY == nil && x <= y
}

func (o *options) parseSeeds(value string) error {
	first, last, isRange := strings.Cut(value, "-")
	if !isRange {
		first, last = "1", value
	}
	if o.first, o.last, o.ranged = parsePair(first, last); !o.ranged {
		return errors.New("want a number of seeds such as 1000, or a rising range such as 500-600")
	}
	return nil
}

func (o *options) parseShard(value string) error {
	i, n, _ := strings.Cut(value, "/")
	var ok bool
	if o.shard, o.shards, ok = parsePair(i, n); !ok || o.shard == 0 {
		return errors.New("want I/N with I from 1 to N, such as 2/4")
	}
	return nil
}

// seeds yields the seeds of a sweep, given how many the test asks for.
func (o options) seeds(own uint64) iter.Seq[uint64] {
	first, last := uint64(1), own
	if o.ranged {
		first, last = o.first, o.last
	} else if o.budget > 0 {
		last = math.MaxUint64
	}
	return func(yield func(uint64) bool) {
		if last-first < o.shard-1 {
			return
		}
		start := time.Now()
		for seed := first + o.shard - 1; yield(seed); seed += o.shards {
			if last-seed < o.shards || o.budget > 0 && time.Since(start) > o.budget {
				return
			}
		}
	}
}

// othersSeeds yields the seeds that the sweep leaves to the other shards.
func (o options) othersSeeds(own uint64) iter.Seq[uint64] {
	whole := o
	whole.shard, whole.shards = 1, 1
	return func(yield func(uint64) bool) {
		var place uint64
		for seed := range whole.seeds(own) {
			if place%o.shards != o.shard-1 && !yield(seed) {
				return
			}
			place++
		}
	}
}
