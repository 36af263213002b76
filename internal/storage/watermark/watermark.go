// Package watermark records, away from a log, how far that log is known to be durable.
//
// A log alone cannot tell a tail that a crash tore from one that was durable and then
// damaged, and nothing in it names its newest file. A reader that finds less than the
// watermark says knows that acknowledged records are gone.
//
// A watermark is the name of an empty file, in a directory of its own:
//
//	000003-000000065536    file 3 of the log is durable up to byte 65,536
//
// So it cannot be torn or changed, only lost. It only ever rises, and of several the
// highest counts. One that a power loss or a late request brings back is merely too low.
package watermark

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"strings"

	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/nodes"
)

// A Mark says that one of a log's files is durable up to a size, and that the files before
// it are complete. The zero value says nothing.
type Mark struct {
	File uint64
	Size int64
}

// Compare orders marks from the lowest to the highest.
func Compare(a, b Mark) int { return cmp.Or(cmp.Compare(a.File, b.File), cmp.Compare(a.Size, b.Size)) }

// Highest returns the highest of one or more marks.
func Highest(marks ...Mark) Mark { return slices.MaxFunc(marks, Compare) }

func (m Mark) String() string { return fmt.Sprintf("%06d-%012d", m.File, m.Size) }

// Parse is the inverse of [Mark.String]. For any other text it returns the zero Mark and false.
func Parse(text string) (Mark, bool) {
	file, size, _ := strings.Cut(text, "-")
	var m Mark
	m.File, _ = strconv.ParseUint(file, 10, 64)
	m.Size, _ = strconv.ParseInt(size, 10, 64)
	if m.Size < 0 || m.String() != text {
		return Mark{}, false
	}
	return m, true
}

// A Lister is the part of a [nodes.Store] that it takes to read a watermark.
type Lister interface {
	List(dir string) ([]string, error)
}

// Read returns the watermark in a directory, or the zero Mark if there is none.
func Read(store Lister, dir string) (Mark, error) {
	names, err := store.List(dir)
	if err != nil {
		return Mark{}, fmt.Errorf("reading the watermark in %s: %w", dir, err)
	}
	var highest Mark
	for _, name := range names {
		m, _ := Parse(name)
		highest = Highest(highest, m)
	}
	return highest, nil
}

// Write durably raises the watermark in a directory to m, unless it is higher already.
// What m describes must be durable first.
func Write(store nodes.Store, dir string, m Mark) error {
	name := dir + "/" + m.String()
	err := create(store, name)
	var pause backoff.Backoff
	for tries := 1; err != nil && tries < attempts; tries++ {
		_ = pause.Wait(context.Background(), nil) // fails only with its context
		err = create(store, name)
	}
	if err != nil {
		return fmt.Errorf("recording the watermark in %s: %w", dir, err)
	}
	// Lower marks do no harm, so whatever fails here is left for the next time.
	names, _ := store.List(dir)
	for _, other := range names {
		if old, ok := Parse(other); ok && Compare(old, m) < 0 {
			_ = store.Remove(dir + "/" + other)
		}
	}
	return nil
}

// attempts is how often Write tries. A bucket does not repeat the request for an empty file by itself.
const attempts = 10

func create(store nodes.Store, name string) error {
	err := record.WriteFile(store, name, nil)
	if errors.Is(err, fs.ErrExist) { // whoever made it may not have synced it
		_, err = store.Settle(name)
	}
	return err
}
