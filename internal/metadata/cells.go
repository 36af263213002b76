package metadata

import (
	"bytes"
	"maps"
	"slices"

	"github.com/kilnsim/kiln/internal/pb"
)

// StateCells works out the states in a system table from its files, with no server.
//
// A state is one cell, always with the same timestamp, and no SSTable has an entry that one of its
// own markers hides. So applying a tablet's SSTables and then its log, in order, leaves what a read would find.
type StateCells map[string][]byte

// Apply takes a cell, or else a deletion. It does not keep value.
func (c StateCells) Apply(row, family string, isCell bool, value []byte) {
	if family == Family && isCell {
		c[row] = bytes.Clone(value)
	} else if family == Family {
		delete(c, row)
	}
}

// Tablets returns the states in the order of their rows.
func (c StateCells) Tablets() (tablets []*pb.Tablet, _ error) {
	for _, row := range slices.Sorted(maps.Keys(c)) {
		t, err := ParseTablet(c[row])
		if err != nil {
			return nil, err
		}
		tablets = append(tablets, t)
	}
	return tablets, nil
}
