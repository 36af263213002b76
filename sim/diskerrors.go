package sim

import (
	"fmt"
	"path"
	"slices"
)

// A diskFault makes some of a node's file operations fail.
type diskFault struct {
	files    string
	odds     int
	failures int
}

// FailDisk makes one in odds of the node's file operations fail with EIO, on its
// disk and in the store, in this life and later ones. A failed operation may have
// taken effect, unless it is a sync. Only files are affected whose base name matches
// files, a pattern of [path.Match]; an empty one matches all.
//
// stop ends the fault, and returns how many operations it failed.
func (n *Node) FailDisk(files string, odds int) (stop func() (failures int)) {
	f := &diskFault{files: files, odds: max(odds, 1)}
	always := func() bool { return true }
	n.fault(fmt.Sprintf("disk-error %q %d", files, odds), always, func() { n.diskFaults = append(n.diskFaults, f) })
	return func() (failures int) {
		n.fault("disk-repair", always, func() {
			n.diskFaults = slices.DeleteFunc(n.diskFaults, func(other *diskFault) bool { return other == f })
			failures = f.failures
		})
		return failures
	}
}

// diskFails decides the fate of an operation on a file.
func (n *Node) diskFails(name string) bool {
	for _, f := range n.diskFaults {
		if matched, _ := path.Match(f.files, path.Base(name)); (matched || f.files == "") && n.damage.IntN(f.odds) == 0 {
			f.failures++
			return true
		}
	}
	return false
}
