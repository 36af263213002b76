package inspect

import (
	"errors"
	"fmt"
	"path"
	"regexp"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/table"
)

// The kinds of file in a store.
const (
	kindSSTable = "sstable"
	kindLog     = "log"
	kindEnd     = "end"
	kindIndex   = "index"
	kindSorted  = "sorted"
	kindLive    = "live"

	kindIdentity  = "identity"
	kindFormat    = "format"
	kindWatermark = "watermark"
	kindStates    = "states"
)

const emptyFile = "the file is empty, as a crash may leave it"

var numbered = regexp.MustCompile(`^\d{6,19}\.(log|index|\w+\.sorted)$`)

// kindOf goes by a file's name. It returns "" for one that no store has.
func kindOf(base string) string {
	switch {
	case path.Ext(base) == ".sst":
		return kindSSTable
	case base == "END":
		return kindEnd
	case base == "LIVE":
		return kindLive
	case numbered.MatchString(base):
		return path.Ext(base)[1:]
	}
	return ""
}

// A logFile is any file of a log's directory, read.
type logFile struct {
	File
	named bool         // by another file, or by a tablet
	ends  []int64      // of its good records, in order
	lists *pb.LogFiles // in END, or in the first record of a log file
	index *pb.LogIndex
}

// readLogFile verifies a file by itself. The salt is its name in the store, or "" if that is not known.
func readLogFile(s Source, name, salt string, dump func(Entry)) *logFile {
	f := &logFile{File: File{Path: pathIn(s, name), Kind: kindOf(path.Base(name)), Verdict: OK}}
	data, err := readWhole(s, name)
	if f.Size = int64(len(data)); err != nil || f.Kind == kindLive {
		if f.fail(err); len(data) > 0 {
			f.damage(0, "the file should be empty")
		}
		return f
	}
	alias, hasAlias := aliasOf(data)
	if salt == "" && !hasAlias {
		f.Verdict, f.Detail = Unknown, "it does not begin with a good record: it is damaged, cut short, or not Kiln's"
		return f
	} else if salt == "" {
		salt, f.Detail = alias, "out of its place in logs/SERVER, so its name, which the checksums cover, is taken on trust"
	}
	records := f.split(salt, data)
	if moved := (File{Verdict: OK}); len(records) == 0 && hasAlias && len(moved.split(alias, data)) > 1 && moved.sound() {
		f.Verdict, f.Offset, f.Detail = Damaged, 0, "its records are good, but were written under another name: the file has been moved or renamed"
	}
	if f.Kind == kindEnd || f.Kind == kindIndex {
		f.requireWhole(records)
	} else if len(data) == 0 {
		f.Verdict, f.Detail = Torn, emptyFile
	}
	var end int64
	for _, r := range records {
		if r.Offset > end && dump != nil {
			dump(Entry{Path: f.Path, Text: fmt.Sprintf("the %d bytes at offset %d cannot be read", r.Offset-end, end)})
		}
		end = r.End()
		if err := f.decode(r.Offset == 0, r, dump); err != nil && f.Kind == "" {
			f.Verdict, f.Detail = Unknown, "its checksums are good, but it needs its own name to be understood"
			break
		} else if err != nil {
			f.damage(r.Offset, "%v", err)
			continue
		}
		f.ends = append(f.ends, r.End())
	}
	return f
}

func (f *logFile) decode(first bool, r record.Record, dump func(Entry)) error {
	say := func(format string, args ...any) {
		if dump != nil {
			dump(Entry{Path: f.Path, Text: fmt.Sprintf(format, args...)})
		}
	}
	var batch pb.LogBatch
	var err error
	switch f.Kind {
	case kindEnd:
		f.lists = new(pb.LogFiles)
		err = proto.Unmarshal(r.Payload, f.lists)
	case kindIndex:
		f.index = new(pb.LogIndex)
		err = proto.Unmarshal(r.Payload, f.index)
		for _, p := range f.index.Parts {
			say("tablet %016x has %d bytes at offset %d of %s", p.Tablet, p.Size, p.Offset, f.index.Copy)
		}
	default:
		if err = proto.Unmarshal(r.Payload, &batch); err == nil && first && f.Kind != kindSorted {
			if f.lists = batch.Earlier; f.lists == nil || len(batch.Entries) > 0 {
				return errors.New("the first record does not list the earlier files")
			}
			f.Kind = kindLog
		}
	}
	if err != nil {
		return err
	}
	if first {
		for _, listed := range f.lists.GetFiles() {
			say("the log has %d bytes in file %06d", listed.Size, listed.Number)
		}
	}
	for _, e := range batch.Entries {
		unknown := func(m *pb.Mutation) bool {
			return m.Kind < pb.Mutation_KIND_DELETE_FAMILY || m.Kind > pb.Mutation_KIND_SET
		}
		if len(e.Row) == 0 || len(e.Mutations) == 0 || slices.ContainsFunc(e.Mutations, unknown) {
			return fmt.Errorf("tablet %016x has an entry that no server writes", e.Tablet)
		}
		f.Entries += len(e.Mutations)
		for i := 0; dump != nil && i < len(e.Mutations); i++ {
			m := e.Mutations[i]
			dump(Entry{Path: f.Path, Row: string(e.Row), Tablet: e.Tablet, Sequence: e.Sequence + uint64(i), Mutation: table.Mutation{
				Kind: table.MutationKind(m.Kind), Family: m.Family, Qualifier: string(m.Qualifier),
				Timestamp: table.Timestamp(m.Timestamp), Value: m.Value, Times: wire.ImportTimes(m.Times),
			}})
		}
	}
	return nil
}

// good is how many bytes its good records cover.
func (f *logFile) good() int64 {
	if len(f.ends) == 0 {
		return 0
	}
	return f.ends[len(f.ends)-1]
}

// require notes damage unless good records end at the given size, as another file says they do.
func (f *logFile) require(size int64, witness string) {
	if _, found := slices.BinarySearch(f.ends, size); !found {
		f.damage(min(f.good(), size), "%s has records in it up to offset %d, and those are not all there", witness, size)
	}
}
