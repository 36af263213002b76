package metadata

import (
	"cmp"
	"path"
	"slices"
	"strconv"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/nodes"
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

// DataFiles returns the names of all the log files and SSTables in a store.
func DataFiles(store nodes.Store) (names []string, _ error) {
	for _, parent := range []string{LogsDir, SSTablesDir} {
		servers, err := store.List(parent)
		for i := 0; err == nil && i < len(servers); i++ {
			var bases []string
			if _, ok := ServerOf(servers[i]); ok {
				bases, err = store.List(parent + "/" + servers[i])
			}
			for _, base := range bases {
				if path.Ext(base) == ".sst" || path.Ext(base) == ".log" {
					names = append(names, path.Join(parent, servers[i], base))
				}
			}
		}
		if err != nil {
			return nil, err
		}
	}
	return names, nil
}

// PartOf returns where a tablet's entries are in a sorted log file, or nil.
func PartOf(index *pb.LogIndex, tablet uint64) *pb.LogIndex_Part {
	i, found := slices.BinarySearchFunc(index.GetParts(), tablet, func(p *pb.LogIndex_Part, id uint64) int { return cmp.Compare(p.Tablet, id) })
	if !found {
		return nil
	}
	return index.Parts[i]
}
