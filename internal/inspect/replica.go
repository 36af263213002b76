package inspect

import (
	"errors"
	"io/fs"

	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/storage/watermark"
	"github.com/kilnsim/kiln/nodes"
)

// The files of a lock replica.
const (
	raftLog      = "raft.log"
	raftSnapshot = "raft.snapshot"

	raftWatermarkDir = "durable"
	raftSetAsideDir  = "damaged" // what a repair has replaced
)

var raftKinds = map[string]string{raftLog: "raft-log", raftSnapshot: "raft-snapshot"}

// only is a disk with one of its files.
type only struct {
	disk Source
	name string
}

func (o only) Open(name string) (nodes.Reader, error) {
	if name != o.name {
		return nil, fs.ErrNotExist
	}
	return o.disk.Open(name)
}

// raftWatermarks returns the names of the watermarks on a replica's disk.
func raftWatermarks(disk Source) (marks []string) {
	names, _ := disk.List(raftWatermarkDir) // an error is reported with the log
	for _, name := range names {
		if _, ok := watermark.Parse(name); ok {
			marks = append(marks, raftWatermarkDir+"/"+name)
		}
	}
	return marks
}

// checkRaftFile verifies one of a replica's two files by itself.
func checkRaftFile(disk Source, name string, dump func(Entry)) File {
	f := File{Path: pathIn(disk, name), Kind: raftKinds[name], Verdict: OK}
	data, err := readWhole(disk, name)
	if f.Size = int64(len(data)); err != nil {
		f.fail(err)
		return f
	}
	if records := f.split(name, data); name == raftSnapshot {
		f.requireWhole(records)
	}
	_, _, err = lock.Inspect(only{disk, name}, func(line string) {
		if f.Entries++; dump != nil {
			dump(Entry{Path: f.Path, Text: line})
		}
	})
	if damage, ok := errors.AsType[*nodes.CorruptionError](err); !ok || damage.File == name {
		f.fail(err)
	}
	return f
}

// checkReplica also finds whether either file needs the other.
func checkReplica(disk Source, dump func(Entry), report func(File)) {
	_, _, err := lock.Inspect(disk, func(string) {})
	damage, _ := errors.AsType[*nodes.CorruptionError](err)
	for _, name := range []string{raftLog, raftSnapshot} {
		blamed := damage != nil && damage.File == name
		if _, err := sizeOf(disk, name); !errors.Is(err, fs.ErrNotExist) {
			f := checkRaftFile(disk, name, dump)
			if blamed {
				f.fail(damage)
			} else if _, unreadable := errors.AsType[*fs.PathError](err); unreadable && name == raftLog {
				f.fail(err) // the watermark could not be read, for one
			}
			report(f)
		} else if blamed {
			report(File{Path: pathIn(disk, name), Kind: raftKinds[name], Verdict: Missing, Detail: damage.Reason})
		}
	}
	for _, name := range raftWatermarks(disk) {
		report(File{Path: pathIn(disk, name), Kind: kindWatermark, Verdict: OK})
	}
}
