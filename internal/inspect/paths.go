package inspect

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/storage/spare"
	"github.com/kilnsim/kiln/nodes"
)

// maxDepth is how far into a directory stores and disks are looked for.
const maxDepth = 8

// A Source is the part of a [nodes.Store] that reads.
type Source interface {
	nodes.Opener
	List(dir string) ([]string, error)
}

// A directory is a Source on this machine. It follows symbolic links.
type directory string

func (d directory) path(name string) string {
	return filepath.Join(string(d), filepath.FromSlash(name))
}

func (d directory) Open(name string) (nodes.Reader, error) {
	info, err := os.Stat(d.path(name))
	if err == nil && !info.Mode().IsRegular() { // opening a pipe would block
		err = errors.New("it is not a regular file")
	}
	if err != nil {
		return nil, err
	}
	f, err := os.Open(d.path(name))
	return opened{f, info.Size()}, err
}

func (d directory) List(dir string) (names []string, _ error) {
	if info, err := os.Stat(d.path(dir)); errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err == nil && !info.IsDir() {
		return nil, errors.New("it is not a directory")
	}
	entries, err := os.ReadDir(d.path(dir))
	for _, e := range entries {
		if !strings.HasSuffix(e.Name(), ".tmp") {
			names = append(names, e.Name())
		}
	}
	return names, err
}

type opened struct {
	*os.File
	size int64
}

func (o opened) Size() int64 { return o.size }

// pathIn returns what to call a source's file.
func pathIn(s Source, name string) string {
	if d, ok := s.(directory); ok {
		return d.path(name)
	}
	return name
}

// AddStore adds every file of a store.
func (in *Inspection) AddStore(s Source) { in.stores = append(in.stores, &store{Source: s}) }

// AddPath adds a file of this machine, or all that is in a directory.
func (in *Inspection) AddPath(path string) error {
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	if info.IsDir() {
		in.addDirectory(directory(path), info, 1)
	} else {
		in.addFile(path, Unknown)
	}
	return nil
}

func (in *Inspection) addDirectory(d directory, info fs.FileInfo, depth int) {
	if slices.ContainsFunc(in.added, func(earlier fs.FileInfo) bool { return os.SameFile(earlier, info) }) {
		return
	}
	in.added = append(in.added, info)
	names, err := d.List(".")
	if depth > maxDepth {
		err = fmt.Errorf("it is over %d directories deep", maxDepth)
	}
	if err != nil {
		in.others = append(in.others, func(report func(File)) { report(File{Path: string(d), Verdict: Unknown, Detail: err.Error()}) })
		return
	}
	take := func(these ...string) {
		names = slices.DeleteFunc(names, func(name string) bool { return slices.Contains(these, name) })
	}
	if parent, last := placeOf(string(d)); parent == metadata.LogsDir && isServer(last) {
		s := &store{Source: directory(d.path("../.."))}
		in.others = append(in.others, func(report func(File)) { s.checkLog(parent+"/"+last, in.OnEntry, report) })
		return
	}
	if isStore(d) {
		in.AddStore(d)
		take(metadata.LogsDir, metadata.SSTablesDir, metadata.IdentityDir, metadata.DurableDir, metadata.FormatFile, metadata.SetAsideDir)
	}
	if slices.Contains(names, raftLog) || slices.Contains(names, raftSnapshot) || len(raftWatermarks(d)) > 0 {
		in.disks = append(in.disks, d)
		take(raftLog, raftSnapshot, raftWatermarkDir, raftSetAsideDir)
	}
	for _, name := range names {
		if info, err := os.Stat(d.path(name)); err != nil || !info.IsDir() {
			in.addFile(d.path(name), Skipped)
		} else {
			in.addDirectory(directory(d.path(name)), info, depth+1)
		}
	}
}

func isServer(name string) bool {
	_, ok := metadata.ServerOf(name)
	return ok
}

// isIdentity knows the names that crypto/rand.Text gives.
var isIdentity = regexp.MustCompile(`^[A-Z2-7]{26,}$`).MatchString

// isStore is not taken in by a directory of some program's logs.
func isStore(d directory) bool {
	identities, _ := d.List(metadata.IdentityDir) // after an error, the other two will tell
	return slices.ContainsFunc(identities, isIdentity) || slices.ContainsFunc([]string{metadata.LogsDir, metadata.SSTablesDir}, func(dir string) bool {
		names, err := d.List(dir)
		return errors.Is(err, fs.ErrPermission) || slices.ContainsFunc(names, isServer)
	})
}

// placeOf returns the last two parts of a path, once that is absolute.
func placeOf(path string) (parent, last string) {
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	return filepath.Base(filepath.Dir(path)), filepath.Base(path)
}

// addFile is for one that is taken alone. It gets the given verdict if it is not Kiln's.
func (in *Inspection) addFile(path string, foreign Verdict) {
	in.others = append(in.others, func(report func(File)) {
		d, base := directory(filepath.Dir(path)), filepath.Base(path)
		parent, server := placeOf(string(d))
		placed := parent == metadata.LogsDir && isServer(server)
		switch kind := kindOf(base); {
		case kind == kindSSTable || !placed && hasSSTableEnding(d, base):
			report(checkSSTable(d, base, nil, in.OnEntry))
		case base == raftLog || base == raftSnapshot:
			report(checkRaftFile(d, base, in.OnEntry))
		case base == metadata.FormatFile && isStore(d):
			checkStamp(d, report)
		case parent == metadata.DurableDir && filepath.Ext(base) == spare.Suffix:
			report(checkSpare(d, base, parent+"/"+server+"/"+base))
		case kind != "" && placed:
			log := parent + "/" + server
			f := readLogFile(d, base, log+"/"+base, in.OnEntry)
			if mark, err := markOf(directory(d.path("../..")), log); err == nil && base == fmt.Sprintf("%06d.log", mark.File) {
				f.require(mark.Size, markWitness)
			}
			report(f.File)
		case kind != "" || foreign == Unknown:
			report(readLogFile(d, base, "", in.OnEntry).File)
		default:
			report(File{Path: path, Verdict: foreign, Detail: notKilns})
		}
	})
}

const notKilns = "it is not one of Kiln's data files"

func sizeOf(s Source, name string) (int64, error) {
	r, err := s.Open(name)
	if err != nil {
		return 0, err
	}
	return r.Size(), r.Close()
}
