// Package inspect verifies and dumps Kiln's files with no cluster running: commit logs,
// SSTables, and the Raft logs and snapshots of lock replicas. It only reads.
//
// Each file is checked against its own checksums, and a log's files against each other. Given
// a store and a lock replica's disk together, it also follows the root tablet to METADATA,
// and so learns whether every file that some tablet needs is there.
package inspect

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"runtime"

	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/table"
)

// A Verdict is what was found of a file.
type Verdict string

// The verdicts. The first four are no cause for alarm.
const (
	OK      Verdict = "ok"      // every byte passed its checksum
	Torn    Verdict = "torn"    // so did all but a last write that was cut short, as by a crash
	Unused  Verdict = "unused"  // unfinished or partly deleted, and needed by no tablet
	Skipped Verdict = "skipped" // outside any store, and not one of Kiln's
	Damaged Verdict = "damaged"
	Missing Verdict = "missing"
	Unknown Verdict = "unknown" // not understood, or not readable
)

// Verdicts lists every verdict.
var Verdicts = []Verdict{OK, Torn, Unused, Skipped, Damaged, Missing, Unknown}

// Alarming reports whether v keeps an inspection from passing.
func (v Verdict) Alarming() bool { return v == Damaged || v == Missing || v == Unknown }

// A File is the result for one file.
type File struct {
	Path    string
	Kind    string // "sstable", "log", "end", "index", "sorted", "live", "identity", "format", "watermark", "states", "raft-log" or "raft-snapshot", if known
	Verdict Verdict
	Size    int64
	Entries int
	Offset  int64  // of the damage, or of the torn tail
	Detail  string // a sentence, unless there is nothing to add
}

// An Entry is one item of a file: a change to a row, or else a line of text.
type Entry struct {
	Path string
	Text string

	Row      string
	Mutation table.Mutation
	Tablet   uint64 // this and the next only in a log
	Sequence uint64
}

// A Summary is the result for all the files.
type Summary struct {
	Files map[Verdict]int
	Bytes int64

	// Traced says that METADATA was read, so that a file which a tablet needs and the store
	// lacks has been reported as missing. If it was not, Untraced says why.
	Traced   bool
	Untraced string
	Tablets  int

	// OpenLogs are those of format 1 that tablets need and no recovery has ended. Nothing records
	// how far such a log got, so the loss of its newest file, or of its last records, cannot be seen.
	OpenLogs []string

	failed bool // to trace, with all that it takes at hand
}

// Sound reports whether something was verified, and nothing was found wrong or left in doubt.
func (s Summary) Sound() bool {
	return s.Files[OK]+s.Files[Torn] > 0 && s.Files[Damaged]+s.Files[Missing]+s.Files[Unknown] == 0 && !s.failed
}

// An Inspection gathers what to look at, and then is run once.
type Inspection struct {
	OnFile  func(File)
	OnEntry func(Entry) // nil unless a dump is wanted. A file's entries come before its result

	stores []*store
	disks  []Source // of lock replicas
	others []job
	added  []fs.FileInfo // the directories, so that none is taken twice
}

// A job verifies files that must be looked at together.
type job func(report func(File))

// Run verifies all that has been added. It fails only if ctx ends.
func (in *Inspection) Run(ctx context.Context) (Summary, error) {
	summary := Summary{Files: map[Verdict]int{}}
	in.trace(&summary)
	var jobs []job
	for _, s := range in.stores {
		jobs = append(jobs, s.jobs(in.OnEntry)...)
	}
	for _, disk := range in.disks {
		jobs = append(jobs, func(report func(File)) { checkReplica(disk, in.OnEntry, report) })
	}
	jobs = append(jobs, in.others...)
	report := func(f File) {
		if summary.Files[f.Verdict]++; f.Verdict != Skipped {
			summary.Bytes += f.Size
		}
		in.OnFile(f)
	}
	if in.OnEntry == nil {
		inParallel(ctx, jobs, report)
		return summary, ctx.Err()
	}
	for i := 0; i < len(jobs) && ctx.Err() == nil; i++ {
		jobs[i](report)
	}
	return summary, ctx.Err()
}

// inParallel keeps the order of the results.
func inParallel(ctx context.Context, jobs []job, report func(File)) {
	results := make(chan chan []File, min(2*runtime.GOMAXPROCS(0), 8)) // each may hold a log file in memory
	go func() {
		defer close(results)
		for i := 0; i < len(jobs) && ctx.Err() == nil; i++ {
			result := make(chan []File, 1)
			results <- result
			go func() {
				var files []File
				jobs[i](func(f File) { files = append(files, f) })
				result <- files
			}()
		}
	}()
	for result := range results {
		for _, f := range <-result {
			report(f)
		}
	}
}

// fail gives f the verdict that an error calls for, unless that is nil.
func (f *File) fail(err error) {
	if damage, ok := errors.AsType[*nodes.CorruptionError](err); ok {
		f.damage(damage.Offset, "%s", damage.Reason)
	} else if errors.Is(err, fs.ErrNotExist) {
		f.Verdict, f.Detail = Missing, "it is listed, but it or its first part is gone"
	} else if err != nil {
		f.Verdict, f.Detail = Unknown, err.Error()
	}
}

// damage keeps the first that is found.
func (f *File) damage(offset int64, format string, args ...any) {
	if f.sound() {
		f.Verdict, f.Offset, f.Detail = Damaged, offset, fmt.Sprintf(format, args...)
	}
}

func (f *File) sound() bool { return f.Verdict == OK || f.Verdict == Torn }
