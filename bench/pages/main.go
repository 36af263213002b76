// Command pages measures Kiln's block compression on web pages, beside plain zstd,
// s2 and gzip, and says which of the project's targets are met.
//
//	go run -C bench ./pages [-rounds N] [-block BYTES] [-only REGEXP] DIR...
//
// Each directory is one set: its *.html files in path order, with the path as the row
// key. A last, synthetic set has many versions of some of those pages.
package main

import (
	"flag"
	"fmt"
	"log"
	"os"
	"regexp"
	"runtime"
	"slices"
)

func main() {
	log.SetFlags(0)
	rounds := flag.Int("rounds", 3, "times to run each codec; the fastest time of each block counts")
	blockSize := flag.Int("block", 1<<20, "bytes that a block takes in the cache")
	only := flag.String("only", "", "run only the codecs whose names match this regular expression")
	flag.Parse()
	if flag.NArg() == 0 || *rounds < 1 || *blockSize < 1 {
		fmt.Fprintln(os.Stderr, "usage: pages [flags] DIR...")
		flag.PrintDefaults()
		os.Exit(2)
	}
	if err := run(flag.Args(), *rounds, *blockSize, *only); err != nil {
		log.Fatal(err)
	}
}

func run(dirs []string, rounds, blockSize int, only string) error {
	wanted, err := regexp.Compile(only)
	if err != nil {
		return err
	}
	all, err := subjects()
	if err != nil {
		return err
	}
	all = slices.DeleteFunc(all, func(s subject) bool { return !wanted.MatchString(s.name()) })
	var sets []set
	for _, dir := range dirs {
		s, err := readSet(dir)
		if err != nil {
			return err
		}
		sets = append(sets, s)
	}
	sets = append(sets, versionsOf(sets))

	fmt.Printf("%s %s/%s, blocks of %d bytes, best of %d rounds\n", runtime.Version(), runtime.GOOS, runtime.GOARCH, blockSize, rounds)
	var verdicts []string
	for _, s := range sets {
		results, err := measure(s, all, rounds, blockSize)
		if err != nil {
			return fmt.Errorf("%s: %w", s.name, err)
		}
		if err := printTable(s, results); err != nil {
			return err
		}
		verdicts = append(verdicts, judge(s, results)...)
	}
	fmt.Println()
	for _, v := range verdicts {
		fmt.Println(v)
	}
	return nil
}
