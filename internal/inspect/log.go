package inspect

import (
	"fmt"
	"maps"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/storage/watermark"
)

// A commitLog is the files of one server's log, each verified and then compared with the others.
type commitLog struct {
	dir   string
	files map[string]*logFile // by name in the store, with those that are missing
	parts []*pb.LogFiles_File // that recovery would read
}

func (l *commitLog) name(number uint64) string { return fmt.Sprintf("%s/%06d.log", l.dir, number) }

// readLog verifies a directory such as "logs/7".
func readLog(s Source, dir string, dump func(Entry)) (*commitLog, error) {
	bases, err := s.List(dir)
	if err != nil {
		return nil, err
	}
	l := &commitLog{dir: dir, files: map[string]*logFile{}}
	for _, base := range bases {
		if name, kind := dir+"/"+base, kindOf(base); kind == "" || kind == kindSSTable {
			l.files[name] = &logFile{File: File{Path: pathIn(s, name), Verdict: Unknown, Detail: notKilns}}
		} else {
			l.files[name] = readLogFile(s, name, name, dump)
		}
	}
	names := slices.Sorted(maps.Keys(l.files))
	l.checkParts(s, names)
	mark, err := markOf(s, dir)
	if err != nil {
		return nil, err
	} else if mark.File > 0 {
		l.checkMark(s, mark)
	}
	for _, name := range names {
		if index := l.files[name].index; index.GetCopy() != "" {
			sorted := l.need(s, index.Copy, path.Base(name))
			for _, p := range index.Parts {
				sorted.require(p.Offset+p.Size, path.Base(name))
			}
		}
	}
	return l, nil
}

// checkParts goes by END, or else as a recovery would that had to make it: by the first
// record of the newest file that has one.
func (l *commitLog) checkParts(s Source, names []string) {
	witness := "END"
	if end := l.files[l.dir+"/END"]; end != nil && end.sound() {
		l.parts = end.lists.GetFiles()
	} else {
		var newest uint64
		for _, name := range names {
			number, err := strconv.ParseUint(strings.TrimSuffix(path.Base(name), ".log"), 10, 64)
			if f := l.files[name]; err == nil && f.lists != nil && number > newest {
				newest, witness = number, path.Base(name)
				l.parts = append(slices.Clip(f.lists.Files), &pb.LogFiles_File{Number: number, Size: f.Size})
			}
		}
	}
	for i, p := range l.parts {
		f := l.need(s, l.name(p.Number), witness)
		if i < len(l.parts)-1 {
			f.require(p.Size, witness)
		} else if f.Size < p.Size { // the last may have been torn when it was measured
			f.damage(f.Size, "%s gives it %d bytes", witness, p.Size)
		}
	}
}

const markWitness = "the log's watermark"

// checkMark holds the log to its watermark, unless the file that it names has since been released.
func (l *commitLog) checkMark(s Source, mark watermark.Mark) {
	isMarked := func(p *pb.LogFiles_File) bool { return p.Number == mark.File }
	if n := len(l.parts); n == 0 || l.parts[n-1].Number < mark.File {
		l.parts = append(slices.Clip(l.parts), &pb.LogFiles_File{Number: mark.File, Size: mark.Size})
	}
	if slices.ContainsFunc(l.parts, isMarked) {
		l.need(s, l.name(mark.File), markWitness).require(mark.Size, markWitness)
	}
}

// need returns a file that another names.
func (l *commitLog) need(s Source, name, witness string) *logFile {
	if l.files[name] == nil {
		l.files[name] = &logFile{File: File{Path: pathIn(s, name), Kind: kindOf(path.Base(name)), Verdict: Missing, Detail: witness + " names it"}}
	}
	l.files[name].named = true
	return l.files[name]
}

// checkLog also holds the log to the redo points of the tablets, if those are known.
func (s *store) checkLog(dir string, dump func(Entry), report func(File)) {
	l, err := readLog(s.Source, dir, dump)
	if err != nil {
		report(File{Path: pathIn(s.Source, dir), Verdict: Unknown, Detail: err.Error()})
		return
	}
	var redo redoPoint
	if s.needs != nil {
		redo = s.needs.logs[dir]
	}
	if n := len(l.parts); redo.tablet != "" && (n == 0 || l.parts[n-1].Number < redo.file) {
		f := l.need(s.Source, l.name(redo.file), redo.tablet)
		f.damage(f.good(), "the log ends before the redo point of %s", redo.tablet)
	}
	for _, name := range slices.Sorted(maps.Keys(l.files)) {
		f := l.files[name].File
		if f.Verdict == Missing && s.needs != nil && (redo.tablet == "" || !l.files[name].named) {
			f.Verdict, f.Detail = Unused, "it is gone, but no tablet needs it"
		}
		report(f)
	}
}
