package inspect

import (
	"maps"
	"path"
	"slices"

	"github.com/kilnsim/kiln/internal/metadata"
)

// A store is one that is to be verified.
type store struct {
	Source
	needs    *needs // nil unless METADATA has been read
	identity string // the file that the lock service names, if that is known
	blocker  string // the SSTable that kept METADATA from being read, if one did
}

func (s *store) jobs(dump func(Entry)) (jobs []job) {
	known := func(f File) { jobs = append(jobs, func(report func(File)) { report(f) }) }
	list := func(dir string, belongs func(base string) bool) (names []string) {
		bases, err := s.List(dir)
		if err != nil {
			known(File{Path: pathIn(s.Source, dir), Verdict: Unknown, Detail: err.Error()})
		}
		for _, base := range bases {
			if name := path.Join(dir, base); belongs(base) {
				names = append(names, name)
			} else {
				known(File{Path: pathIn(s.Source, name), Verdict: Unknown, Detail: notKilns})
			}
		}
		return names
	}
	identities := list(metadata.IdentityDir, isIdentity)
	for _, name := range identities {
		known(File{Path: pathIn(s.Source, name), Kind: kindIdentity, Verdict: OK})
	}
	if s.identity != "" && !slices.Contains(identities, s.identity) {
		known(File{Path: pathIn(s.Source, s.identity), Kind: kindIdentity, Verdict: Missing, Detail: "the lock service knows its store by this file, and no node will start without it"})
	}
	jobs = append(jobs, func(report func(File)) { checkStamp(s.Source, report) })
	for _, dir := range list(metadata.DurableDir, func(base string) bool { return isServer(base) || base == path.Base(metadata.LockMarkDir) }) {
		jobs = append(jobs, func(report func(File)) { s.checkDurable(dir, report) })
	}
	logs := list(metadata.LogsDir, isServer)
	var sstables []string
	for _, dir := range list(metadata.SSTablesDir, isServer) {
		sstables = append(sstables, list(dir, func(base string) bool { return kindOf(base) == kindSSTable })...)
	}
	slices.Sort(sstables)
	if s.blocker != "" && !slices.Contains(sstables, s.blocker) {
		known(File{Path: pathIn(s.Source, s.blocker), Kind: kindSSTable, Verdict: Missing, Detail: "METADATA cannot be read without it"})
	}
	if s.needs != nil {
		logs = slices.AppendSeq(logs, maps.Keys(s.needs.logs))
		for _, name := range slices.Sorted(maps.Keys(s.needs.sstables)) {
			if _, found := slices.BinarySearch(sstables, name); !found {
				known(File{Path: pathIn(s.Source, name), Kind: kindSSTable, Verdict: Missing, Detail: s.needs.sstables[name].tablet + " needs it"})
			}
		}
	}
	slices.Sort(logs)
	for _, dir := range slices.Compact(logs) {
		jobs = append(jobs, func(report func(File)) { s.checkLog(dir, dump, report) })
	}
	for _, name := range sstables {
		jobs = append(jobs, func(report func(File)) { report(s.checkSSTable(name, dump)) })
	}
	return jobs
}

// checkSSTable tells a file that a crash left unfinished from one that was cut short
// afterwards, if it knows which are needed.
func (s *store) checkSSTable(name string, dump func(Entry)) File {
	var need neededFile
	if s.needs != nil {
		need = s.needs.sstables[name]
	}
	f, needed := checkSSTable(s.Source, name, need.meta, dump), need.meta != nil
	unfinished := f.Verdict == Missing || f.Verdict == Damaged && !hasSSTableEnding(s.Source, name)
	switch {
	case s.needs == nil && unfinished:
		f.Detail += "; a crash may have left it so, which only METADATA can tell"
	case needed && f.Size != need.meta.Size:
		f.damage(min(f.Size, need.meta.Size), "%s has it as a file of %d bytes", need.tablet, need.meta.Size)
	case !needed && unfinished:
		f.Verdict, f.Offset, f.Detail = Unused, 0, "it is unfinished or partly deleted, and no tablet needs it"
	}
	return f
}
