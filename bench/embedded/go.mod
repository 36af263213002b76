// The path is under tablet so that Go lets this module import tablet/internal. Nothing is
// published there: only the replace directive in ../go.mod can find it.
module github.com/kilnsim/kiln/tablet/embedded

go 1.26.8

require (
	github.com/kilnsim/kiln v0.0.0
	google.golang.org/protobuf v1.36.12
)

require (
	github.com/armon/go-metrics v0.4.1 // indirect
	github.com/cespare/xxhash/v2 v2.3.0 // indirect
	github.com/fatih/color v1.19.0 // indirect
	github.com/hashicorp/go-hclog v1.6.2 // indirect
	github.com/hashicorp/go-immutable-radix v1.0.0 // indirect
	github.com/hashicorp/go-metrics v0.5.4 // indirect
	github.com/hashicorp/go-msgpack/v2 v2.1.2 // indirect
	github.com/hashicorp/golang-lru v0.5.0 // indirect
	github.com/hashicorp/raft v1.7.3 // indirect
	github.com/klauspost/compress v1.20.5 // indirect
	github.com/mattn/go-colorable v0.1.15 // indirect
	github.com/mattn/go-isatty v0.0.22 // indirect
	github.com/minio/minlz v1.2.4 // indirect
	golang.org/x/sys v0.50.0 // indirect
)

replace github.com/kilnsim/kiln => ../..
