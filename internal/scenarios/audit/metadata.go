package audit

import (
	"context"
	"fmt"
	"iter"
	"path"
	"slices"
	"strings"

	"github.com/kilnsim/kiln/internal/backup"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/scenarios/workload"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/mail"
	"github.com/kilnsim/kiln/table"
)

// An Auditor reads the cluster's own records, as a client that no fault touches.
type Auditor struct {
	Mail  *mail.Client
	Locks *lock.Client
	Store nodes.Store

	// Rotted, if it is set, lists the files that faults have damaged. It is no flaw if one of them is gone.
	Rotted func() []string
}

// A picture is those records. Its parts are read one after another.
type picture struct {
	tables  []*pb.Table // read last
	ready   []*pb.Table // those that were before the rest was read
	pages   [][]*pb.Tablet
	tablets []*pb.Tablet        // of all the pages
	dirs    map[string][]string // that the tablets name, listed after them; sorted
}

// tables includes the backups, which have rows in METADATA just as tables do.
func (a Auditor) tables(ctx context.Context) (tables []*pb.Table, _ error) {
	files, _, err := a.Locks.List(ctx, metadata.TablesDir)
	for i := 0; err == nil && i < len(files); i++ {
		var t *pb.Table
		t, err = metadata.ParseTable(files[i].Data)
		tables = append(tables, t)
	}
	if err != nil {
		return nil, err
	}
	backups, err := backup.List(ctx, a.Locks)
	for _, b := range backups {
		tables = append(tables, &pb.Table{Id: b.Id, Name: b.Name, Ready: b.IsReady(), Deleted: b.Deleted})
	}
	return tables, err
}

func (a Auditor) root(ctx context.Context) (*pb.Tablet, error) {
	file, _, err := a.Locks.Read(ctx, metadata.RootFile)
	if err != nil {
		return nil, err
	}
	return metadata.ParseTablet(file.Data)
}

// pages returns every tablet's state. Those of one page were read at one moment.
func (a Auditor) pages(ctx context.Context) (pages [][]*pb.Tablet, _ error) {
	root, err := a.root(ctx)
	pages = [][]*pb.Tablet{{root}}
	for i := 0; err == nil && i < len(pages); i++ {
		for _, t := range pages[i] {
			if t.TableId < metadata.FirstUserID && err == nil {
				pages, err = a.appendPages(ctx, pages, t)
			}
		}
	}
	return pages, err
}

func (a Auditor) appendPages(ctx context.Context, pages [][]*pb.Tablet, holder *pb.Tablet) ([][]*pb.Tablet, error) {
	states, _ := wire.ExportFilter(metadata.States())
	req := &pb.ReadRequest{Tablet: holder.Id, Ranges: []*pb.Range{{Start: holder.Start, End: holder.End}}, Filter: states}
	for page, err := range wire.Scan.Open(ctx, a.Mail, holder.Owner.GetAddress(), req) {
		var rows []table.Row
		if err == nil {
			rows, err = wire.ParsePage(page.Cells)
		}
		pages = append(pages, make([]*pb.Tablet, len(rows)))
		for i := 0; err == nil && i < len(rows); i++ {
			pages[len(pages)-1][i], err = metadata.ParseTablet(rows[i].Cells[0].Value)
		}
		if err != nil {
			return nil, err
		}
	}
	return pages, nil
}

func (a Auditor) look(ctx context.Context) (p *picture, err error) {
	p = &picture{dirs: map[string][]string{}}
	if p.ready, err = a.tables(ctx); err != nil {
		return nil, err
	}
	p.ready = slices.DeleteFunc(p.ready, func(t *pb.Table) bool { return !t.Ready })
	if p.pages, err = a.pages(ctx); err != nil {
		return nil, err
	}
	p.tablets = slices.Concat(p.pages...)
	for _, t := range p.tablets {
		for dir := range needs(t) {
			if _, listed := p.dirs[dir]; !listed && err == nil {
				p.dirs[dir], err = a.Store.List(dir)
			}
		}
	}
	if a.Rotted != nil {
		for _, name := range a.Rotted() {
			dir := path.Dir(name)
			p.dirs[dir] = append(p.dirs[dir], path.Base(name))
			slices.Sort(p.dirs[dir])
		}
	}
	if err == nil {
		p.tables, err = a.tables(ctx)
	}
	return p, err
}

// anyLogFile stands for the files of a log, among the names that a tablet needs.
const anyLogFile = "*.log"

// needs yields the directory and the base name of each of a tablet's files.
func needs(t *pb.Tablet) iter.Seq2[string, string] {
	return func(yield func(dir, base string) bool) {
		for _, f := range t.Contents.GetFiles() {
			if dir, base := path.Split(f.Name); !yield(strings.TrimSuffix(dir, "/"), base) {
				return
			}
		}
		if server := t.Contents.GetRedo().GetServer(); server != 0 {
			yield(metadata.DirOf(metadata.LogsDir, server), anyLogFile)
		}
	}
}

func (p *picture) has(dir, base string) bool {
	if base == anyLogFile {
		return slices.ContainsFunc(p.dirs[dir], func(name string) bool { return strings.HasSuffix(name, ".log") })
	}
	_, found := slices.BinarySearch(p.dirs[dir], base)
	return found
}

// lasts reports whether a table had not been deleted when the picture was finished.
func (p *picture) lasts(id uint64) bool {
	return id < metadata.FirstUserID || slices.ContainsFunc(p.tables, func(t *pb.Table) bool { return t.Id == id && !t.Deleted })
}

// tear returns a hole or an overlap within one page, which no change can excuse.
func (p *picture) tear() error {
	for _, page := range p.pages {
		for i := 1; i < len(page); i++ {
			if _, err := metadata.Span(page[i-1 : i+1]); err != nil && page[i-1].TableId == page[i].TableId && p.lasts(page[i].TableId) {
				return workload.Failf(workload.Consistent, "there is a hole or an overlap: %v", err)
			}
		}
	}
	return nil
}

// flaws returns what is wrong in the picture.
func (p *picture) flaws() (flaws []string) {
	byTable := metadata.ByTable(p.tablets)
	for _, t := range append([]*pb.Table{metadata.SystemTable(metadata.MetadataName)}, p.ready...) {
		if err := metadata.Whole(t.Name, byTable[t.Id]); err != nil && p.lasts(t.Id) {
			flaws = append(flaws, fmt.Sprintf("there is a hole or an overlap: %v", err))
		}
	}
	for _, t := range p.tablets {
		if t.Epoch == 0 && !p.lasts(t.TableId) {
			continue // a copy of rows that landed late, and that nothing will ever read
		}
		for dir, base := range needs(t) {
			if !p.has(dir, base) {
				flaws = append(flaws, fmt.Sprintf("tablet %016x of table %s needs %s/%s, which does not exist", t.Id, t.TableName, dir, base))
			}
		}
	}
	return flaws
}

// Metadata checks that each table's tablets have every row once, and that every file
// which they name exists. A flaw within one page counts at once. Any other must be in three
// looks in a row: a split or a compaction can mislead one, but is never undone.
//
// An error that is not a failure says only that the cluster could not be read.
func (a Auditor) Metadata(ctx context.Context) error {
	var suspects []string
	for looks := range 3 {
		p, err := a.look(ctx)
		if err == nil {
			err = p.tear()
		}
		if err != nil {
			return err
		}
		earlier := slices.Sorted(slices.Values(suspects))
		isNew := func(flaw string) bool { _, found := slices.BinarySearch(earlier, flaw); return looks > 0 && !found }
		if suspects = slices.DeleteFunc(p.flaws(), isNew); len(suspects) == 0 {
			probe.Hit(probe.MetadataCheck)
			return nil
		}
	}
	return workload.Failf(workload.Consistent, "%s", suspects[0])
}
