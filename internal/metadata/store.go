package metadata

import (
	"fmt"
	"strconv"
)

// The store has a directory in each of these for every server that has files there,
// named by its id.
const (
	LogsDir     = "logs"
	SSTablesDir = "sstables"
)

// DirOf returns a server's directory within one of those.
func DirOf(parent string, server uint64) string { return fmt.Sprintf("%s/%d", parent, server) }

// ServerOf is the inverse of DirOf, for the last part of the name.
func ServerOf(name string) (server uint64, ok bool) {
	server, err := strconv.ParseUint(name, 10, 64)
	return server, err == nil && name == strconv.FormatUint(server, 10)
}
