package audit

import (
	"context"
	"fmt"
	"path"
	"slices"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/lock"
	"github.com/kilnsim/kiln/scenarios/internal/workload"
	"github.com/kilnsim/kiln/table"
)

// An Auditor reads the cluster's own records, as a client that no fault touches.
type Auditor struct {
	Client *client.Client
	Locks  *lock.Client
	Store  nodes.Store
}

// A picture is those records. Its parts are read one after another.
type picture struct {
	tables  []*pb.Table // read last
	ready   []*pb.Table // those that were before the rest was read
	tablets []*pb.Tablet
	dirs    map[string][]string // that the tablets name, listed after them
}

func (a Auditor) tables(ctx context.Context) (tables []*pb.Table, _ error) {
	files, _, err := a.Locks.List(ctx, metadata.TablesDir)
	for i := 0; err == nil && i < len(files); i++ {
		var t *pb.Table
		t, err = metadata.ParseTable(files[i].Data)
		tables = append(tables, t)
	}
	return tables, err
}

func (a Auditor) tablets(ctx context.Context) ([]*pb.Tablet, error) {
	file, _, err := a.Locks.Read(ctx, metadata.RootFile)
	if err != nil {
		return nil, err
	}
	root, err := metadata.ParseTablet(file.Data)
	all := []*pb.Tablet{root}
	for _, name := range []string{metadata.RootName, metadata.MetadataName} {
		if err == nil {
			var level []*pb.Tablet
			level, err = metadata.ParseTablets(a.Client.Table(name).Scan(ctx, table.Range{}, client.Where(metadata.States())))
			all = append(all, level...)
		}
	}
	return all, err
}

func (a Auditor) look(ctx context.Context) (p *picture, err error) {
	p = &picture{dirs: map[string][]string{}}
	if p.ready, err = a.tables(ctx); err != nil {
		return nil, err
	}
	p.ready = slices.DeleteFunc(p.ready, func(t *pb.Table) bool { return !t.Ready })
	if p.tablets, err = a.tablets(ctx); err != nil {
		return nil, err
	}
	for _, t := range p.tablets {
		for _, name := range needs(t) {
			if dir := path.Dir(name); p.dirs[dir] == nil && err == nil {
				p.dirs[dir], err = a.Store.List(dir)
			}
		}
	}
	if err == nil {
		p.tables, err = a.tables(ctx)
	}
	return p, err
}

// needs returns the names of a tablet's files. A pattern stands for those of its log.
func needs(t *pb.Tablet) (names []string) {
	for _, f := range t.Contents.GetFiles() {
		names = append(names, f.Name)
	}
	if server := t.Contents.GetRedo().GetServer(); server != 0 {
		names = append(names, metadata.DirOf(metadata.LogsDir, server)+"/*.log")
	}
	return names
}

// flaws returns what is wrong in the picture.
func (p *picture) flaws() (flaws []string) {
	byTable := metadata.ByTable(p.tablets)
	for _, t := range append([]*pb.Table{metadata.SystemTable(metadata.MetadataName)}, p.ready...) {
		lasts := t.Id == metadata.MetadataID || slices.ContainsFunc(p.tables, func(now *pb.Table) bool { return now.Id == t.Id && !now.Deleted })
		if err := metadata.Whole(t.Name, byTable[t.Id]); err != nil && lasts {
			flaws = append(flaws, fmt.Sprintf("there is a hole or an overlap: %v", err))
		}
	}
	for _, t := range p.tablets {
		for _, name := range needs(t) {
			if !slices.ContainsFunc(p.dirs[path.Dir(name)], func(base string) bool { is, _ := path.Match(path.Base(name), base); return is }) {
				flaws = append(flaws, fmt.Sprintf("tablet %016x of table %s needs %s, which does not exist", t.Id, t.TableName, name))
			}
		}
	}
	return flaws
}

// Metadata checks that each table's tablets have every row once, and that every file
// which they name exists. A flaw counts if it is in each of three looks in a row: a
// split or a compaction can mislead one, but the state that it leaves never goes back.
//
// An error that is not a failure says only that the cluster could not be read.
func (a Auditor) Metadata(ctx context.Context) error {
	var suspects []string
	for looks := range 3 {
		p, err := a.look(ctx)
		if err != nil {
			return err
		}
		flaws := p.flaws()
		if suspects = slices.DeleteFunc(flaws, func(f string) bool { return looks > 0 && !slices.Contains(suspects, f) }); len(suspects) == 0 {
			probe.Hit(probe.MetadataCheck)
			return nil
		}
	}
	return workload.Failf(workload.Consistent, "%s", suspects[0])
}
