package master

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
)

// A round is the master at work on what one census found.
type round struct {
	*master
	*census

	stored    map[uint64]storedTable  // every table and backup, by id
	automated map[uint64][]*pb.Backup // by the id of their table

	mu   sync.Mutex
	logs map[uint64]*deadServer
}

// round takes the paper's steps of a new master every time: with the lock and the
// list of servers in hand, it asks each what it has, and then scans METADATA. So
// nothing depends on a notice having arrived.
//
// Tablets are settled a level at a time, since each is found through the one above.
// If unsure, as when a server has just died, it finds each level afresh.
func (m *master) round(ctx context.Context, servers roster, unsure bool) error {
	forget := func() {
		if unsure {
			m.catalog.Forget()
		}
	}
	r := &round{master: m, census: m.takeCensus(ctx, servers, false), logs: map[uint64]*deadServer{}}
	m.tablets.Store(max(m.tablets.Load(), r.served)) // until a scan gets through
	root, err := m.systemTablets(ctx, metadata.RootName)
	if err == nil {
		err = r.assign(ctx, root)
	}
	if err != nil {
		return err
	}
	forget()
	holders, err := m.systemTablets(ctx, metadata.MetadataName)
	if err == nil {
		err = r.assign(ctx, holders)
	}
	if err != nil && (len(holders) == 0 || !errors.Is(err, wire.ErrCorrupt)) {
		return err
	} else if err := metadata.Whole(metadata.MetadataName, holders); err != nil {
		return err
	}
	forget()
	tables, damage := m.survey(ctx, holders)
	var tablets []*pb.Tablet
	var orphans []string
	for _, t := range tables {
		if t.orphan {
			orphans = append(orphans, t.Name)
		}
		if !t.Deleted && t.backup == nil {
			tablets = append(tablets, t.tablets...)
		}
	}
	if damage == nil {
		m.tablets.Store(int64(len(tablets)))
		m.orphans.Store(&orphans)
	}
	// One tablet that cannot be served must not hold up the other tables.
	if err = r.assign(ctx, tablets); damage != nil {
		return errors.Join(damage, err)
	}
	r.takeStock(tables)
	err = errors.Join(err, r.inParallel(ctx, len(tables), func(i int) error { return r.advance(ctx, tables[i]) }))
	return errors.Join(err, r.improve(ctx, slices.Concat(root, holders, tablets), holders))
}

// systemTablets also makes a system table's first tablet, in a new cluster.
func (m *master) systemTablets(ctx context.Context, name string) (tablets []*pb.Tablet, err error) {
	if name == metadata.MetadataName {
		tablets, err = m.catalog.Holders(ctx)
	} else if root, rootErr := m.catalog.Root(ctx); root != nil {
		tablets = append(tablets, root)
	} else {
		err = rootErr
	}
	if err == nil && len(tablets) == 0 {
		tablets = firstTablets(metadata.SystemTable(name))
		err = m.catalog.Swap(ctx, nil, tablets, "created")
	}
	return tablets, err
}
