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
)

// IdentityDir has the empty file by which the lock service knows the store: see StoreFile.
const IdentityDir = "identity"

// DirOf returns a server's directory within LogsDir or SSTablesDir.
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
