module github.com/kilnsim/kiln/bench

go 1.26.8

require (
	github.com/kilnsim/kiln v0.0.0
	github.com/klauspost/compress v1.20.5
)

require github.com/cespare/xxhash/v2 v2.3.0 // indirect

replace github.com/kilnsim/kiln => ../
