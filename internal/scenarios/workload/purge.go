package workload

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strings"

	"github.com/cespare/xxhash/v2"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/wire"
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

func tagFor(workload string, n int) []byte {
	return fmt.Appendf(nil, "%c%016x", tagMark, xxhash.Sum64(fmt.Append(nil, workload, " ", n)))
}

func (w *Workload) taggedValue(n, padding int) []byte {
	return append(tagFor(w.Table, n), bytes.Repeat([]byte(filler), padding/len(filler)+1)[:padding]...)
}

// A storedFile is one as it is stored and, if it is an SSTable, as it decodes.
type storedFile struct {
	name, group string
	raw         []byte
	entries     []storedEntry
}

type storedEntry struct {
	row string
	table.Mutation
}

// An unreadable is an error of the store itself, which faults cause, or a file that
// has been collected since it was named.
type unreadable struct{ error }

// Open makes the file a nodes.Opener of itself.
func (f *storedFile) Open(string) (nodes.Reader, error) { return inMemory{bytes.NewReader(f.raw)}, nil }

type inMemory struct{ *bytes.Reader }

func (inMemory) Close() error { return nil }

func readStored(store nodes.Store, name string) (f storedFile, err error) {
	f.name = name
	if f.raw, err = nodes.ReadFile(store, name); err != nil && !nodes.IsCorruption(err) {
		return f, unreadable{err}
	} else if err == nil && path.Ext(name) == ".sst" {
		err = tablet.InspectSSTable(&f, name, func(row string, m table.Mutation) { f.entries = append(f.entries, storedEntry{row, m}) })
	}
	if err != nil {
		return f, Failf(Durable, "a live file is damaged: %v", err)
	}
	return f, nil
}

// FindDead says where one of some files has one of the dead values, if any has.
func FindDead(store nodes.Store, names, dead []string) (string, error) {
	var files []storedFile
	for i := 0; len(dead) > 0 && i < len(names); i++ {
		f, err := readStored(store, names[i])
		if gone, ok := errors.AsType[unreadable](err); ok && errors.Is(gone.error, fs.ErrNotExist) {
			continue
		} else if err != nil {
			return "", err
		}
		files = append(files, f)
	}
	return searchFor(dead, files), nil
}

// liveFiles returns the SSTables that METADATA gives to the workload's table, twice: whole,
// and with only the entries that each tablet takes from them.
func (w *Workload) liveFiles(ctx context.Context, n Node) (whole, parts []storedFile, _ error) {
	all, err := metadata.ParseTablets(n.Table(metadata.MetadataName).Scan(ctx, table.Range{}, client.Where(metadata.States())))
	if err != nil {
		return nil, nil, err
	}
	tablets := slices.DeleteFunc(all, func(t *pb.Tablet) bool { return t.TableName != w.Table })
	if err := metadata.Whole(w.Table, tablets); err != nil {
		return nil, nil, unreadable{err}
	}
	for _, t := range tablets {
		for _, meta := range t.Contents.GetFiles() {
			f, err := readStored(n.Store, meta.Name)
			if err != nil {
				return nil, nil, err
			}
			rows, _ := metadata.Rows(t).Overlap(wire.ImportRange(meta.Rows))
			whole, f.group = append(whole, f), meta.Group
			f.entries = slices.DeleteFunc(slices.Clone(f.entries), func(e storedEntry) bool { return meta.Partial && !rows.Contains(e.row) })
			parts = append(parts, f)
		}
	}
	return whole, parts, nil
}

// purge runs a major compaction, amid the writes or not, and searches the files that
// it leaves for the values that were dead before it.
func (v *versioned) purge(ctx context.Context, n Node) (parts []storedFile, err error) {
	dead := v.deadValues()
	if err := n.Table(v.Table).Compact(ctx); err != nil {
		return nil, err
	}
	var files []storedFile
	for again := true; again; {
		files, parts, err = v.liveFiles(ctx, n)
		_, again = errors.AsType[unreadable](err)
		again = again && ctx.Err() == nil
	}
	if err != nil {
		return nil, err
	}
	if len(dead) > 0 {
		probe.Hit(probe.PurgeCheck)
	}
	if found := searchFor(v.tagsOf(dead), files); found != "" {
		return nil, Failf(Purged, "after a major compaction %s", found)
	}
	return parts, nil
}

func (v *versioned) deadValues() []deadValue {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.dead
}

func (v *versioned) deadTags() []string { return v.tagsOf(v.deadValues()) }

// tagsOf leaves out the values that the loss of a write within the window may have revived.
func (v *versioned) tagsOf(dead []deadValue) (tags []string) {
	inWindow := v.rowsInWindow()
	for _, d := range dead {
		if !inWindow[d.row] {
			tags = append(tags, d.tag)
		}
	}
	return tags
}

func searchFor(dead []string, files []storedFile) string {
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
				return fmt.Sprintf("%s still has the dead value %s, in row %q", f.name, tag, e.row)
			}
		}
		if tag := holds(f.raw); tag != nil {
			return fmt.Sprintf("the bytes of %s still have the dead value %s", f.name, tag)
		}
	}
	return ""
}

// audit compacts a table that is at rest. Its files must then hold the rows that
// were read, and nothing else, and the rows must still read the same.
func (v *versioned) audit(ctx context.Context, n Node, rows []table.Row) error {
	if err := v.check(rows, v.mark()); err != nil {
		return err
	}
	// The logs of the run have gone with their servers. This puts a dead value in a live one.
	secret := tagFor(v.Table, 0)
	if err := insist(ctx, n.Table(v.Table), probeRow(""), table.Set(kept[0].Name, "", secret), table.DeleteFamily(kept[0].Name)); err != nil {
		return err
	}
	v.mu.Lock()
	v.dead = append(v.dead, deadValue{probeRow(""), string(secret)})
	v.mu.Unlock()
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

func holdExactly(files []storedFile, rows []table.Row) error {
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

func inTheirGroups(files []storedFile, schema table.Schema) error {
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
