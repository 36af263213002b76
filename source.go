// Package kiln is the root of Kiln, a deterministic simulator for ordinary Go
// code and a Bigtable that runs on it. To test actors of your own, start with
// packages nodes and simtest; to use a cluster, with client.
package kiln

import (
	"embed"
	"io/fs"
)

//go:generate go run github.com/bufbuild/buf/cmd/buf@v1.75.0 generate

//go:embed go.mod go.sum source.go
//go:embed all:client all:cluster all:cmd all:faults all:internal all:master
//go:embed all:nodes all:scenarios all:sim all:table all:tablet
//go:embed all:batch all:examples all:gateway all:history all:simtest
var source embed.FS

// Source returns the source of this module as it was compiled. From it, simrun
// builds its deterministic twin wherever it has been installed.
func Source() fs.FS { return source }
