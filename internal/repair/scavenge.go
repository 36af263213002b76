package repair

import (
	"cmp"
	"context"
	"path"

	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/internal/storage/entry"
	"github.com/kilnsim/kiln/internal/storage/sstable"
	"github.com/kilnsim/kiln/internal/storage/watermark"
	"github.com/kilnsim/kiln/internal/wal"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/table"
)

// scavenge stands in for the spare copies in a store that has none, as in format 1. It takes
// every state that it finds in any log or SSTable.
func (p *Plan) scavenge(ctx context.Context) error {
	take := func(row []byte, family, qualifier string, value []byte) {
		if family != metadata.Family || qualifier != metadata.Qualifier {
			return
		}
		if t, err := metadata.ParseTablet(value); err == nil && metadata.Key(t) == string(row) {
			p.spares.Tablets, p.epoch = append(p.spares.Tablets, t), max(p.epoch, t.Epoch)
		}
	}
	names, err := metadata.DataFiles(p.cluster.Store)
	seen := map[string]bool{}
	for i := 0; err == nil && i < len(names); i++ {
		dir := path.Dir(names[i])
		if path.Dir(dir) == metadata.SSTablesDir {
			err = eachCell(p.cluster.Store, names[i], take)
		} else if server, ok := metadata.ServerOf(path.Base(dir)); ok && !seen[dir] {
			seen[dir] = true
			err = eachLogged(p.cluster.Store, server, take)
		}
		err = cmp.Or(err, ctx.Err())
	}
	return err
}

type cellVisitor func(row []byte, family, qualifier string, value []byte)

func eachCell(store nodes.Store, name string, visit cellVisitor) error {
	data, err := record.ReadRemains(store, name)
	if err != nil && !nodes.IsCorruption(err) {
		return err
	}
	remains, err := sstable.Salvage(&pb.SSTable{Name: name, Size: int64(len(data))}, data, table.Group{})
	if err != nil {
		return err
	}
	return remains.Each(func(k *entry.Key, value []byte) error {
		visit(k.Row, string(k.Family), string(k.Qualifier), value)
		return nil
	})
}

func eachLogged(store nodes.Store, server uint64, visit cellVisitor) error {
	remains, err := wal.Salvage(store, server, watermark.Mark{})
	if err != nil {
		return err
	}
	for e := range remains.All() {
		for _, m := range e.Mutations {
			visit(e.Row, m.Family, string(m.Qualifier), m.Value)
		}
	}
	return nil
}
