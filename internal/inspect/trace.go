package inspect

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"

	"github.com/kilnsim/kiln/internal/catalog"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/storage/watermark"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/table"
	"github.com/kilnsim/kiln/tablet"
)

// needs is the files that the tablets of a cluster cannot do without.
type needs struct {
	sstables map[string]neededFile
	logs     map[string]redoPoint // the latest in each, by directory
	tablets  int
}

type neededFile struct {
	meta   *pb.SSTable
	tablet string
}

type redoPoint struct {
	file   uint64
	tablet string
}

func nameOf(t *pb.Tablet) string { return fmt.Sprintf("tablet %016x of table %s", t.Id, t.TableName) }

func (n *needs) add(tablets []*pb.Tablet) {
	n.tablets += len(tablets)
	for _, t := range tablets {
		for _, f := range t.Contents.GetFiles() {
			n.sstables[f.Name] = neededFile{f, nameOf(t)}
		}
		if redo := t.Contents.GetRedo(); redo.GetServer() != 0 {
			if dir := metadata.DirOf(metadata.LogsDir, redo.Server); redo.File >= n.logs[dir].file {
				n.logs[dir] = redoPoint{redo.File, nameOf(t)}
			}
		}
	}
}

// trace finds what the store must have, according to the replica that got furthest.
func (in *Inspection) trace(summary *Summary) {
	if len(in.stores) != 1 || len(in.disks) == 0 {
		summary.Untraced = "that takes one store and a lock replica's directory together"
		return
	}
	var files []lock.File
	var furthest uint64
	var damage error
	for _, disk := range in.disks {
		found, index, err := lock.Inspect(disk, func(string) {})
		if damage = cmp.Or(damage, err); index > furthest {
			files, furthest = found, index
		}
	}
	var err error
	if files == nil {
		err = cmp.Or(damage, errors.New("the lock replica's log is empty"))
	} else {
		in.stores[0].identity = string(dataOf(files, metadata.StoreFile))
		if err = catalog.CheckIndex(in.stores[0].Source, func() (uint64, error) { return furthest, nil }); err == nil {
			in.stores[0].needs, err = findNeeds(in.stores[0].Source, files)
		}
	}
	if blame, ok := errors.AsType[*nodes.CorruptionError](err); ok && kindOf(blame.File) == kindSSTable {
		in.stores[0].blocker = blame.File
	}
	if err != nil {
		summary.Untraced, summary.failed = err.Error(), true
		return
	}
	s := in.stores[0]
	summary.Traced, summary.Tablets = true, s.needs.tablets
	for _, dir := range slices.Sorted(maps.Keys(s.needs.logs)) {
		mark, _ := markOf(s.Source, dir) // an error is reported with the log
		if _, err := sizeOf(s.Source, dir+"/END"); err != nil && mark.File == 0 {
			summary.OpenLogs = append(summary.OpenLogs, pathIn(s.Source, dir))
		}
	}
}

func dataOf(files []lock.File, name string) []byte {
	if i := slices.IndexFunc(files, func(f lock.File) bool { return f.Path == name }); i >= 0 {
		return files[i].Data
	}
	return nil
}

func findNeeds(s Source, lockFiles []lock.File) (*needs, error) {
	mark, err := watermark.Read(s, metadata.LockMarkDir)
	if err != nil {
		return nil, err
	}
	top := slices.DeleteFunc(slices.Clone(lockFiles), func(f lock.File) bool { return f.Path == "/" || path.Dir(f.Path) != "/" })
	if version := catalog.LastingVersion(top); version < uint64(mark.Size) {
		return nil, fmt.Errorf("the lock replica has lost changes: its files are at version %d, and the store knows of %d", version, mark.Size)
	}
	data := dataOf(lockFiles, metadata.RootFile)
	if data == nil {
		return nil, errors.New("the lock replica knows of no root tablet")
	}
	root, err := metadata.ParseTablet(data)
	if err != nil {
		return nil, err
	}
	holders, err := statesIn(s, []*pb.Tablet{root})
	if err := cmp.Or(err, metadata.Whole(metadata.MetadataName, holders)); err != nil {
		return nil, err
	}
	tablets, err := statesIn(s, holders)
	if err != nil {
		return nil, err
	}
	byTable := metadata.ByTable(tablets)
	for _, f := range lockFiles {
		if f.Dir || !table.WithPrefix(metadata.TableFile("")).Contains(f.Path) {
			continue
		}
		t, err := metadata.ParseTable(f.Data)
		if err == nil && t.Ready && !t.Deleted {
			err = metadata.Whole(t.Name, byTable[t.Id])
		}
		if err != nil {
			return nil, err
		}
	}
	for _, t := range tablets {
		file := metadata.TableFile(t.TableName)
		if metadata.InBackup(t) {
			file = metadata.BackupFile(t.TableName)
		}
		if t.Contents != nil && t.Epoch > 0 && dataOf(lockFiles, file) == nil {
			return nil, fmt.Errorf("METADATA has %s, but the lock replica has lost the file %s", nameOf(t), file)
		}
	}
	// The files of a backup that is still being imported need not be there yet.
	tablets = slices.DeleteFunc(tablets, func(t *pb.Tablet) bool {
		if !metadata.InBackup(t) {
			return false
		}
		b, err := metadata.ParseBackup(dataOf(lockFiles, metadata.BackupFile(t.TableName)))
		return err == nil && b.Id == t.TableId && (b.Deleted || b.Stage != pb.Backup_STAGE_READY)
	})
	n := &needs{sstables: map[string]neededFile{}, logs: map[string]redoPoint{}}
	n.add(slices.Concat([]*pb.Tablet{root}, holders, tablets))
	return n, nil
}

// statesIn recovers some system tablets, and returns the states in their rows.
func statesIn(s Source, holders []*pb.Tablet) ([]*pb.Tablet, error) {
	cells := metadata.StateCells{}
	apply := func(row string, m table.Mutation) { cells.Apply(row, m.Family, m.Kind == table.KindSet, m.Value) }
	byLog := map[uint64][]*pb.Tablet{}
	for _, h := range holders {
		for _, f := range h.Contents.GetFiles() {
			err := tablet.InspectSSTable(s, f.Name, func(row string, m table.Mutation) {
				if metadata.Rows(h).Contains(row) && (!f.Partial || wire.ImportRange(f.Rows).Contains(row)) {
					apply(row, m)
				}
			})
			if err != nil {
				return nil, fmt.Errorf("reading %s: %w", nameOf(h), err)
			}
		}
		if server := h.Contents.GetRedo().GetServer(); server != 0 {
			byLog[server] = append(byLog[server], h)
		}
	}
	for _, server := range slices.Sorted(maps.Keys(byLog)) {
		if err := replay(s, metadata.DirOf(metadata.LogsDir, server), byLog[server], apply); err != nil {
			return nil, err
		}
	}
	return cells.Tablets()
}

// replay applies what a log has for some tablets after their redo points.
func replay(s Source, dir string, tablets []*pb.Tablet, apply func(string, table.Mutation)) error {
	next := map[uint64]uint64{}
	for _, t := range tablets {
		next[t.Id] = t.Contents.Redo.Sequence + 1
	}
	byPath := map[string][]Entry{}
	l, err := readLog(s, dir, func(e Entry) {
		if first, wanted := next[e.Tablet]; wanted && e.Sequence >= first {
			byPath[e.Path] = append(byPath[e.Path], e)
		}
	})
	if err != nil {
		return fmt.Errorf("reading %s: %w", dir, err)
	}
	for _, t := range tablets {
		if n := len(l.parts); n == 0 || l.parts[n-1].Number < t.Contents.Redo.File {
			return fmt.Errorf("%s needs %s, which is missing or damaged", nameOf(t), l.name(t.Contents.Redo.File))
		}
	}
	for _, p := range l.parts {
		f := l.files[l.name(p.Number)]
		if !f.sound() {
			return fmt.Errorf("%s needs %s, which is %s", nameOf(tablets[0]), l.name(p.Number), f.Verdict)
		}
		for _, e := range byPath[f.Path] {
			switch {
			case e.Sequence > next[e.Tablet]:
				return fmt.Errorf("in %s tablet %016x goes on at sequence %d, not %d", l.name(p.Number), e.Tablet, e.Sequence, next[e.Tablet])
			case e.Sequence == next[e.Tablet]: // a slow write is in two files
				next[e.Tablet]++
				apply(e.Row, e.Mutation)
			}
		}
	}
	return nil
}
