package workload

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/cespare/xxhash/v2"

	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/table"
	"github.com/kilnsim/kiln/tablet"
)

// A value begins with a tag that no other has, and that looks like no other bytes.
const (
	tagMark = '<'
	tagSize = 17
	filler  = "Values have much in common, which gives the long-match pass some work to do. "
)

func taggedValue(n, padding int) []byte {
	tag := fmt.Appendf(nil, "%c%016x", tagMark, xxhash.Sum64(fmt.Append(nil, n)))
	return append(tag, bytes.Repeat([]byte(filler), padding/len(filler)+1)[:padding]...)
}

// An sstable is a live file, as it is stored and as it decodes.
type sstable struct {
	name, group string
	raw         []byte
	entries     []storedEntry
}

type storedEntry struct {
	row string
	table.Mutation
}

// An unreadable is an error of the store itself, which faults cause.
type unreadable struct{ error }

// liveFiles returns the SSTables that METADATA gives to the workload's table.
func (w *Workload) liveFiles(ctx context.Context, n Node) (files []sstable, _ error) {
	tablets, err := metadata.ParseTablets(n.Table(metadata.MetadataName).Scan(ctx, table.Range{}))
	if err != nil {
		return nil, err
	}
	for _, t := range tablets {
		for _, meta := range t.Contents.GetFiles() {
			if t.TableName != w.Table {
				break
			}
			f := sstable{name: meta.Name, group: meta.Group}
			err := tablet.InspectSSTable(n.Store, f.name, func(row string, m table.Mutation) { f.entries = append(f.entries, storedEntry{row, m}) })
			if nodes.IsCorruption(err) {
				return nil, Failf(Durable, "a live file of table %s is damaged: %v", w.Table, err)
			} else if err == nil {
				f.raw, err = nodes.ReadFile(n.Store, f.name)
			}
			if err != nil {
				return nil, unreadable{err}
			}
			files = append(files, f)
		}
	}
	return files, nil
}

// purge runs a major compaction, amid the writes or not, and searches the files that
// it leaves for the values that were dead before it.
func (v *versioned) purge(ctx context.Context, n Node) ([]sstable, error) {
	v.mu.Lock()
	dead := v.dead
	v.mu.Unlock()
	if err := n.Table(v.Table).Compact(ctx); err != nil {
		return nil, err
	}
	files, err := v.liveFiles(ctx, n)
	if err != nil {
		return nil, err
	}
	if len(dead) > 0 {
		probe.Hit(probe.PurgeCheck)
	}
	return files, searchFor(dead, files)
}

func searchFor(dead []string, files []sstable) error {
	tags := make(map[string]bool, len(dead))
	for _, tag := range dead {
		tags[tag] = true
	}
	holds := func(data []byte) (tag []byte) {
		for i := bytes.IndexByte(data, tagMark); i >= 0 && len(data)-i >= tagSize; i = bytes.IndexByte(data, tagMark) {
			if tag, data = data[i:i+tagSize], data[i+1:]; tags[string(tag)] {
				return tag
			}
		}
		return nil
	}
	for _, f := range files {
		for _, e := range f.entries {
			if tag := holds(e.Value); tag != nil {
				return Failf(Purged, "after a major compaction %s still has the dead value %s, in row %q", f.name, tag, e.row)
			}
		}
		if tag := holds(f.raw); tag != nil {
			return Failf(Purged, "after a major compaction the bytes of %s still have the dead value %s", f.name, tag)
		}
	}
	return nil
}

// audit compacts a table that is at rest. Its files must then hold the rows that
// were read, and nothing else, and the rows must still read the same.
func (v *versioned) audit(ctx context.Context, n Node, rows []table.Row) error {
	if err := v.check(rows, v.mark()); err != nil {
		return err
	}
	files, err := v.purge(ctx, n)
	if err == nil {
		err = cmp.Or(holdExactly(files, rows), inTheirGroups(files, v.schema))
	}
	if err == nil {
		rows, err = scan(ctx, n.Table(v.Table), []table.Range{{}}, true)
	}
	if err != nil {
		return err
	}
	return v.compare(Durable, "the scan after the last compaction", v.serials(table.Range{}), rows, everything)
}

func holdExactly(files []sstable, rows []table.Row) error {
	stored := map[string][]table.Cell{}
	for _, f := range files {
		for _, e := range f.entries {
			_, live := slices.BinarySearchFunc(rows, e.row, func(r table.Row, key string) int { return strings.Compare(r.Key, key) })
			if e.Kind != table.KindSet || !live {
				return Failf(Purged, "after a major compaction %s still has a marker or a deleted row, at %q", f.name, e.row)
			}
			stored[e.row] = append(stored[e.row], cellOf(e.Mutation))
		}
	}
	for _, row := range rows {
		got := stored[row.Key]
		if slices.SortFunc(got, compareCells); !sameCells(got, row.Cells) {
			return Failf(Purged, "after a major compaction the files do not hold just what row %q does\n got %s\nwant %s",
				row.Key, describe(got), describe(row.Cells))
		}
	}
	return nil
}

func inTheirGroups(files []sstable, schema table.Schema) error {
	for _, f := range files {
		for _, e := range f.entries {
			belongs := func(family table.Family) bool {
				return family.Name == e.Family && cmp.Or(family.Group, table.DefaultGroup) == f.group
			}
			if !slices.ContainsFunc(schema.Families, belongs) {
				return Failf(Purged, "after a major compaction %s, of group %s, still has family %s", f.name, f.group, e.Family)
			}
		}
	}
	return nil
}
