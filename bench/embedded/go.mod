// The path is under tablet so that Go lets this module import tablet/internal. Nothing is
// published there: only the replace directive in ../go.mod can find it.
module github.com/kilnsim/kiln/tablet/embedded

go 1.26.8

require github.com/kilnsim/kiln v0.0.0
