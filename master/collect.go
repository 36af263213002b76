package master

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"time"

	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/wal"
)

func (m *master) keepCollecting(ctx context.Context) {
	for wait := m.upkeep.CollectInterval; ; {
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return
		}
		attempt, cancel := context.WithTimeout(ctx, max(m.upkeep.CollectInterval, time.Minute))
		err := m.collect(attempt)
		cancel()
		if wait = m.upkeep.CollectInterval; err != nil && ctx.Err() == nil {
			if !errors.Is(err, errCopying) {
				m.log.Warn("files were not collected", "error", err)
			}
			wait = min(wait, m.upkeep.Interval)
		}
	}
}

// A mark is all that a collection has found out.
type mark struct {
	sstables   map[uint64][]string // in the store at first, by the server that made them
	logs       []uint64            // likewise
	marks      []uint64            // the servers with a watermark in the store
	markCopies []lock.File         // and those in the lock service

	before, after *census      // with the files that each server holds
	tablets       []*pb.Tablet // all, read between those two
}

// collect deletes the files that nothing needs, unless anything at all goes wrong in
// finding out which. It needs no clock, and is safe in a master that has been deposed.
//
// The order is what makes it right. A file that was listed, and that its server then did
// not hold, had by then been committed or given up; if committed and still needed, it is
// in the scan that follows. The second census finds files that reads have taken up since.
func (m *master) collect(ctx context.Context) (err error) {
	k := mark{sstables: map[uint64][]string{}}
	makers, err := m.listServerDirs(metadata.SSTablesDir)
	for i := 0; err == nil && i < len(makers); i++ {
		k.sstables[makers[i]], err = m.store.List(metadata.DirOf(metadata.SSTablesDir, makers[i]))
	}
	if err == nil {
		k.logs, err = m.listServerDirs(metadata.LogsDir)
	}
	if err == nil {
		k.marks, err = m.listServerDirs(metadata.DurableDir)
	}
	if err == nil {
		k.markCopies, _, err = m.catalog.Locks.List(ctx, metadata.MarksDir)
	}
	if err == nil {
		k.before, err = m.fullCensus(ctx)
	}
	// From here on, no dead server opens a tablet.
	for i := 0; err == nil && i < len(k.logs); i++ {
		if k.before.isDead(k.logs[i]) {
			err = wal.Fence(m.store, k.logs[i])
		}
	}
	if err == nil {
		probe.Hit(probe.MidCollect)
		k.tablets, err = m.withoutCopies(ctx, m.allTablets)
	}
	if err == nil {
		k.after, err = m.fullCensus(ctx)
	}
	if err == nil {
		err = m.catalog.CheckLockService(ctx)
	}
	if err != nil {
		return err
	}
	return m.sweep(context.WithoutCancel(ctx), k.garbage())
}

func (m *master) listServerDirs(parent string) (servers []uint64, _ error) {
	names, err := m.store.List(parent)
	for _, name := range names {
		if id, ok := metadata.ServerOf(name); ok {
			servers = append(servers, id)
		}
	}
	return servers, err
}

func (m *master) fullCensus(ctx context.Context) (*census, error) {
	servers, err := m.listServers(ctx)
	if err != nil {
		return nil, err
	}
	c := m.takeCensus(ctx, servers, true)
	if i := slices.IndexFunc(c.servers, func(s *server) bool { return s.status == nil }); i >= 0 {
		return nil, fmt.Errorf("server %d at %s did not say which files it holds", c.servers[i].Id, c.servers[i].Address)
	}
	return c, nil
}

// allTablets fails unless it finds every row of every table and backup in just one tablet.
func (m *master) allTablets(ctx context.Context) ([]*pb.Tablet, error) {
	root, err := m.catalog.Root(ctx)
	if err != nil || root == nil {
		return nil, cmp.Or(err, errors.New("there is no root tablet"))
	}
	all, err := m.catalog.Holders(ctx)
	if err := cmp.Or(err, metadata.Whole(metadata.MetadataName, all)); err != nil {
		return nil, err
	}
	tables, err := m.survey(ctx, all)
	for _, t := range tables {
		if all = append(all, t.tablets...); !t.Deleted && (t.Ready || len(t.tablets) > 0) {
			err = cmp.Or(err, metadata.Whole(t.Name, t.tablets))
		}
		if t.isCopying() {
			err = cmp.Or(err, errCopying)
		}
	}
	return append(all, root), err
}

// garbage is what can be deleted.
type garbage struct {
	sstables   []string
	dirs       []string // of SSTables, with none left
	logs       []string
	marks      []string // directories in DurableDir
	markCopies []lock.File
}

func (k *mark) garbage() (g garbage) {
	needed, owners, replayed := map[string]bool{}, map[uint64]bool{}, map[uint64]bool{}
	for _, t := range k.tablets {
		owners[t.Owner.GetId()], replayed[t.Contents.GetRedo().GetServer()] = true, true
		for _, f := range t.Contents.GetFiles() {
			needed[f.Name] = true
		}
	}
	for _, s := range slices.Concat(k.before.servers, k.after.servers) {
		for _, name := range s.status.Files {
			needed[name] = true
		}
	}
	// A dead server can still commit for as long as a tablet is in its name.
	gone := func(server uint64) bool { return k.before.isDead(server) && !owners[server] }
	for _, server := range slices.Sorted(maps.Keys(k.sstables)) {
		dir, left := metadata.DirOf(metadata.SSTablesDir, server), 0
		for _, base := range k.sstables[server] {
			if name := path.Join(dir, base); !needed[name] && (gone(server) || k.before.byID[server] != nil) {
				g.sstables = append(g.sstables, name)
			} else {
				left++
			}
		}
		if left == 0 && gone(server) {
			g.dirs = append(g.dirs, dir)
		}
	}
	for _, server := range k.logs {
		if gone(server) && !replayed[server] {
			g.logs = append(g.logs, metadata.DirOf(metadata.LogsDir, server))
		}
	}
	for _, server := range k.marks {
		if gone(server) && !replayed[server] {
			g.marks = append(g.marks, metadata.DirOf(metadata.DurableDir, server))
		}
	}
	for _, f := range k.markCopies {
		if server, ok := metadata.ServerOf(path.Base(f.Path)); ok && gone(server) && !replayed[server] {
			g.markCopies = append(g.markCopies, f)
		}
	}
	return g
}

func (m *master) sweep(ctx context.Context, g garbage) error {
	errs := []error{inParallel(ctx, fewestSteps, len(g.sstables), func(i int) error {
		err := m.store.Remove(g.sstables[i])
		if err == nil {
			probe.Hit(probe.FileCollected)
		}
		return err
	})}
	errs = append(errs, inParallel(ctx, fewestSteps, len(g.dirs), func(i int) error { return m.store.RemoveDir(g.dirs[i]) }))
	errs = append(errs, inParallel(ctx, fewestSteps, len(g.logs), func(i int) error {
		err := m.removeDir(g.logs[i])
		if err == nil {
			probe.Hit(probe.LogCollected)
		}
		return err
	}))
	errs = append(errs, inParallel(ctx, fewestSteps, len(g.marks), func(i int) error { return m.removeDir(g.marks[i]) }))
	errs = append(errs, inParallel(ctx, fewestSteps, len(g.markCopies), func(i int) error {
		ctx, cancel := context.WithTimeout(ctx, callTimeout)
		defer cancel()
		return m.catalog.Session.Delete(ctx, g.markCopies[i].Path, g.markCopies[i].Version)
	}))
	m.log.Info("collected", "sstables", len(g.sstables), "logs", len(g.logs))
	return errors.Join(errs...)
}

func (m *master) removeDir(dir string) error {
	names, err := m.store.List(dir)
	for i := 0; err == nil && i < len(names); i++ {
		err = m.store.Remove(path.Join(dir, names[i]))
	}
	if err == nil {
		err = m.store.RemoveDir(dir)
	}
	return err
}
