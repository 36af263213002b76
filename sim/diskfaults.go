package sim

import (
	"fmt"
	"slices"
	"syscall"

	"github.com/kilnsim/kiln/internal/filepattern"
)

// A DiskOp is a class of file operations.
type DiskOp string

// The classes.
const (
	Read  DiskOp = "read"  // opening a file, and reading it
	List  DiskOp = "list"  // a directory
	Write DiskOp = "write" // appending, and every change of a directory
	Sync  DiskOp = "sync"  // of a file or a directory
)

func classOf(op string) DiskOp {
	switch op {
	case "open", "read", "head", "get":
		return Read
	case "list":
		return List
	case "sync":
		return Sync
	}
	return Write
}

// A diskFault stalls some of a node's file operations, or makes them fail.
type diskFault struct {
	files string
	ops   []DiskOp
	odds  int
	err   syscall.Errno // 0 for a stall
	ended chan struct{}
	hits  int
}

func (f *diskFault) covers(op, name string) bool {
	if f.err == syscall.ENOSPC && (op == "remove" || op == "rename" || op == "delete") {
		return false
	}
	return filepattern.Match(f.files, name) && (len(f.ops) == 0 || slices.Contains(f.ops, classOf(op)) || op == "put" && slices.Contains(f.ops, Sync))
}

// FailDisk makes one in odds of the node's file operations fail with EIO, on its
// disk and in the store, in this life and later ones. Only files are affected whose base
// name matches files, a pattern of [path.Match], and only the given classes of
// operation; an empty pattern or list is all.
//
// A failed operation may have taken effect, a write in part. A failed sync of a file
// usually does as on Linux: the bytes stay readable and the next sync succeeds, but they
// have not been written and never will be, which shows when the writer loses power.
//
// stop ends the fault, and returns how many operations it failed.
func (n *Node) FailDisk(files string, odds int, ops ...DiskOp) (stop func() (failures int)) {
	return n.addDiskFault("disk-error", &diskFault{files: files, ops: slices.Clone(ops), odds: max(odds, 1), err: syscall.EIO})
}

// FillDisk makes all that needs room fail with ENOSPC, as [Node.FailDisk] does. Files can
// still be read, synced, renamed and removed.
func (n *Node) FillDisk() (stop func() (failures int)) {
	return n.addDiskFault("disk-full", &diskFault{ops: []DiskOp{Write}, odds: 1, err: syscall.ENOSPC})
}

// StallDisk makes the operations that [Node.FailDisk] would choose from hang until stop is
// called, some before they take effect and some after. That returns how many hung.
func (n *Node) StallDisk(files string, ops ...DiskOp) (stop func() (stalls int)) {
	return n.addDiskFault("disk-stall", &diskFault{files: files, ops: slices.Clone(ops)})
}

func (n *Node) addDiskFault(kind string, f *diskFault) (stop func() (hits int)) {
	f.ended = make(chan struct{})
	n.fault(fmt.Sprintf("%s %q %v %d", kind, f.files, f.ops, f.odds), always, func() { n.diskFaults = append(n.diskFaults, f) })
	return func() int {
		n.fault("disk-repair", func() bool { return slices.Contains(n.diskFaults, f) }, func() {
			n.diskFaults = slices.DeleteFunc(n.diskFaults, func(other *diskFault) bool { return other == f })
			close(f.ended)
		})
		return f.hits
	}
}

// diskFails returns the error, if any, that an operation on a file meets.
func (n *Node) diskFails(op, name string) error {
	for _, f := range n.diskFaults {
		if f.err != 0 && f.covers(op, name) && n.damage.IntN(f.odds) == 0 {
			f.hits++
			return f.err
		}
	}
	return nil
}

// sitOutStalls lets go of the world's lock for as long as a stall covers the operation.
func (n *Node) sitOutStalls(op, name string) {
	for f := n.stallOn(op, name); f != nil; f = n.stallOn(op, name) {
		n.w.mu.Unlock()
		<-f.ended
		n.w.mu.Lock()
	}
}

// stallOn returns the stall, if any, that an operation on a file meets.
func (n *Node) stallOn(op, name string) *diskFault {
	for _, f := range n.diskFaults {
		if f.err == 0 && f.covers(op, name) {
			f.hits++
			return f
		}
	}
	return nil
}
