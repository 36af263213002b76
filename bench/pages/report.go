package main

import (
	"fmt"
	"os"
	"slices"
	"text/tabwriter"
)

const (
	plainZstd   = "plain zstd"
	directAlone = "direct + none"
)

// oneValue is the seconds that it takes to get a page from a block that is held
// compressed. A baseline has to decode the whole block.
func (r *result) oneValue(s set) float64 {
	if r.baseline {
		return r.decode.seconds() / float64(len(r.decode))
	}
	return r.get.seconds() / float64(len(s.pages))
}

func printTable(s set, results []result) error {
	size := float64(sizeOf(s.pages))
	fmt.Printf("\n%s: %d pages, %.1f MB\n", s.name, len(s.pages), size/1e6)
	w := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintln(w, "\tratio\tin cache\tencode MB/s\tdecode MB/s\tone value µs\t")
	for _, r := range results {
		decode := fmt.Sprintf("%.0f", size/1e6/r.decode.seconds())
		if r.name == "none + none" {
			decode = "-" // no value is touched
		}
		fmt.Fprintf(w, "%s\t%.2f\t%.2f\t%.0f\t%s\t%.1f\t\n", r.name, size/float64(r.stored), size/float64(r.cached),
			size/1e6/r.encode.seconds(), decode, r.oneValue(s)*1e6)
	}
	return w.Flush()
}

// judge returns a line for each target whose subjects were run.
func judge(s set, results []result) (verdicts []string) {
	find := func(name string) *result {
		if i := slices.IndexFunc(results, func(r result) bool { return r.name == name }); i >= 0 {
			return &results[i]
		}
		return nil
	}
	target := func(what string, got, least float64) {
		verdict := "met"
		if got < least {
			verdict = "MISSED"
		}
		verdicts = append(verdicts, fmt.Sprintf("%-6s  %s: %s is %.2f, against %.2f", verdict, s.name, what, got, least))
	}
	zstd := find(plainZstd)
	if zstd == nil {
		return nil
	}
	var best *result
	for i, r := range results {
		if !r.baseline && (best == nil || r.stored < best.stored) {
			best = &results[i]
		}
	}
	if size := float64(sizeOf(s.pages)); best != nil {
		least := size / float64(zstd.stored)
		if s.synthetic {
			least = 10
		}
		target("the best ratio ("+best.name+")", size/float64(best.stored), least)
	}
	for _, name := range []string{"classic + none", directAlone} {
		if r := find(name); r != nil {
			target("encoding speed ("+name+") over zstd's", zstd.encode.seconds()/r.encode.seconds(), 1)
		}
	}
	if r := find(directAlone); r != nil {
		target("zstd's time for a block over direct's for one value", zstd.oneValue(s)/r.oneValue(s), 20)
	}
	return verdicts
}
