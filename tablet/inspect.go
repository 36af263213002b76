package tablet

import (
	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/internal/storage/entry"
	"github.com/kilnsim/kiln/internal/storage/sstable"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/table"
)

// InspectSSTable verifies every byte of an SSTable, and calls visit with each of its
// entries in order: a cell as a set, and a marker as a delete.
func InspectSSTable(from nodes.Opener, name string, visit func(row string, m table.Mutation)) error {
	file, err := from.Open(name)
	if err != nil {
		return record.Needed(name, err)
	}
	defer file.Close()
	r, err := sstable.Open(name, file, file.Size(), sstable.NewShared(0, 0))
	if err != nil {
		return err
	}
	c := r.Sweep()
	k, err := c.Seek(&entry.Key{})
	for ; k != nil; k, err = c.Next() {
		value, err := c.Value()
		if err != nil {
			return err
		}
		visit(string(k.Row), entry.AsMutation(k, value))
	}
	return err
}
