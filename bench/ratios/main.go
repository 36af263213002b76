// Ratios measures Kiln beside its peers, and prints each ratio against its target. The two
// sides of a ratio take turns, so that a noisy machine slows both. From the repository's root:
//
//	go run -C bench ./ratios [-rounds N] [SUITE]...
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"maps"
	"os"
	"os/signal"
	"regexp"
	"slices"
)

// A suite sets up some contests in an empty directory, and passes each to hold.
type suite func(ctx context.Context, dir string, hold func(contest) error) error

var suites = map[string]suite{
	"api":    apiSuite,
	"engine": engineSuite,
	"sim":    simSuite,
}

func main() {
	log.SetFlags(0)
	rounds := flag.Int("rounds", 5, "how many times each side is measured")
	only := flag.String("only", "", "hold only the contests whose names match this `regexp`")
	flag.Parse()
	wanted, err := regexp.Compile(*only)
	if err != nil || *rounds < 1 {
		log.Fatal("-only must be a regular expression, and -rounds at least 1")
	}
	all, names := slices.Sorted(maps.Keys(suites)), flag.Args()
	if len(names) == 0 {
		names = all
	}
	for _, name := range names {
		if suites[name] == nil {
			log.Fatalf("there is no suite %q, only %q", name, all)
		}
	}
	fmt.Print(heading)
	for _, name := range names {
		if err := run(suites[name], wanted, *rounds); err != nil {
			log.Fatalf("%s: %v", name, err)
		}
	}
}

func run(s suite, wanted *regexp.Regexp, rounds int) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	dir, err := os.MkdirTemp("", "kiln-bench-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	return s(ctx, dir, func(c contest) error {
		if !wanted.MatchString(c.name) {
			return nil
		}
		row, err := c.hold(ctx, rounds)
		fmt.Print(row)
		return err
	})
}
