package metadata

import (
	"cmp"
	"slices"
	"strconv"

	"github.com/kilnsim/kiln/internal/pb"
)

// The store has a directory in each of these for every server that has files there,
// named by its id.
const (
	LogsDir     = "logs"
	SSTablesDir = "sstables"
	DurableDir  = "durable" // the watermark of its log, and a spare copy of its tablets' states
)

// LockMarkDir has a watermark whose size is a version that the lock service's lasting files have reached.
const LockMarkDir = DurableDir + "/lock"

// SetAsideDir has a directory for each repair, with the files that it replaced. Only an operator deletes them.
const SetAsideDir = "damaged"

// FormatFile has the newest format that the store's files may be in. Format 1 has no such file.
const FormatFile = "FORMAT"

// IdentityDir has the empty file by which the lock service knows the store: see StoreFile.
const IdentityDir = "identity"

// DirOf returns a server's directory within LogsDir, SSTablesDir or DurableDir, or its file in MarksDir.
func DirOf(parent string, server uint64) string { return parent + "/" + strconv.FormatUint(server, 10) }

// ServerOf is the inverse of DirOf, for the last part of the name.
func ServerOf(name string) (server uint64, ok bool) {
	server, err := strconv.ParseUint(name, 10, 64)
	return server, err == nil && name == strconv.FormatUint(server, 10)
}

// PartOf returns where a tablet's entries are in a sorted log file, or nil.
func PartOf(index *pb.LogIndex, tablet uint64) *pb.LogIndex_Part {
	i, found := slices.BinarySearchFunc(index.GetParts(), tablet, func(p *pb.LogIndex_Part, id uint64) int { return cmp.Compare(p.Tablet, id) })
	if !found {
		return nil
	}
	return index.Parts[i]
}
