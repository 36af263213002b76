package wal

import (
	"cmp"
	"errors"
	"iter"
	"maps"
	"slices"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/internal/storage/watermark"
	"github.com/kilnsim/kiln/nodes"
)

// Remains is all that can be read of a log that may be damaged.
type Remains struct {
	Damage []*nodes.CorruptionError // one for each of the log's own files that has any

	gaps    []watermark.Mark // the places where durable records are lost
	entries map[uint64][]placedEntry
}

type placedEntry struct {
	*pb.LogEntry
	place watermark.Mark
}

// A salvagedFile is one of a log's own files, read past any damage.
type salvagedFile struct {
	data    []byte
	absent  error // says that the file, or a piece of it, is missing
	records []record.Record
	gaps    []record.Gap
	earlier *pb.LogFiles // nil unless its first record can be read
}

// Salvage reads a log whose server has stopped, and changes nothing. Mark is how far it is
// known to have been durable. An error is a failure to read, or a format that is too new.
func Salvage(store nodes.Store, server uint64, mark watermark.Mark) (*Remains, error) {
	dir := dirOf(server)
	names, err := store.List(string(dir))
	if err != nil {
		return nil, err
	}
	files := map[uint64]*salvagedFile{}
	for _, name := range names {
		if number, ok := fileNumber(name); ok {
			if files[number], err = salvageFile(store, dir.file(number)); err != nil {
				return nil, err
			}
		}
	}
	r := &Remains{entries: map[uint64][]placedEntry{}}
	for _, want := range durableSizes(files, mark) {
		f := cmp.Or(files[want.File], &salvagedFile{absent: &nodes.CorruptionError{File: dir.file(want.File), Reason: "the file is missing"}})
		damage := f.check(dir.file(want.File), want.Size)
		if corruption, ok := errors.AsType[*nodes.CorruptionError](damage); ok {
			r.Damage = append(r.Damage, corruption)
			if r.takeSortedCopy(store, dir, want.File) {
				continue
			}
		} else if damage != nil {
			return nil, damage
		}
		r.take(f, want)
	}
	return r, nil
}

func salvageFile(store nodes.Store, name string) (*salvagedFile, error) {
	data, err := record.ReadRemains(store, name)
	if err != nil && !nodes.IsCorruption(err) {
		return nil, err
	}
	f := &salvagedFile{data: data, absent: err}
	f.records, f.gaps = record.Salvage(name, data)
	var first pb.LogBatch
	if len(f.records) > 0 && f.records[0].Offset == 0 && unmarshal(name, f.records[0], &first) == nil {
		f.earlier = first.Earlier
	}
	return f, nil
}

// durableSizes returns the files that make up a log, in order, with how much of each is known to have been durable.
func durableSizes(files map[uint64]*salvagedFile, mark watermark.Mark) (sizes []watermark.Mark) {
	var listing uint64 // the newest file that can say which came before it
	newest := mark.File
	for number, f := range files {
		if f.earlier != nil {
			listing = max(listing, number)
		}
		if len(f.records) > 0 {
			newest = max(newest, number)
		}
	}
	numbers := map[uint64]bool{mark.File: mark.File > 0}
	if listing > 0 {
		for _, f := range files[listing].earlier.Files {
			sizes = append(sizes, watermark.Mark{File: f.Number, Size: f.Size})
		}
	}
	for number := range files {
		numbers[number] = number <= newest
	}
	for _, number := range slices.Sorted(maps.Keys(numbers)) {
		if numbers[number] && number >= listing {
			// Each of these had its first record at least.
			sizes = append(sizes, watermark.Mark{File: number, Size: 1})
			if number == mark.File {
				sizes[len(sizes)-1].Size = max(mark.Size, 1)
			}
		}
	}
	return sizes
}

// check returns what would stop a recovery from reading the file.
func (f *salvagedFile) check(name string, durable int64) error {
	if f.absent != nil {
		return f.absent
	}
	records, whole, err := record.Parse(name, f.data)
	if err != nil {
		return err
	} else if whole < durable {
		return endsEarly(name, whole, durable)
	}
	// Only a log's last file may have a last record with a flipped bit. Repairing that one too does no harm.
	_, err = record.ParseWhole(name, f.data[:records[len(records)-1].End()])
	return err
}

func (r *Remains) take(f *salvagedFile, durable watermark.Mark) {
	var end int64
	for _, rec := range f.records {
		place := watermark.Mark{File: durable.File, Size: rec.Offset}
		if rec.Offset > end {
			r.gaps = append(r.gaps, watermark.Mark{File: durable.File, Size: end})
		}
		if end = rec.End(); !r.takeRecord(rec, place) {
			r.gaps = append(r.gaps, place)
		}
	}
	if end < durable.Size {
		r.gaps = append(r.gaps, watermark.Mark{File: durable.File, Size: end})
	}
}

func (r *Remains) takeRecord(rec record.Record, place watermark.Mark) bool {
	var batch pb.LogBatch
	if unmarshal("", rec, &batch) != nil || slices.ContainsFunc(batch.Entries, func(e *pb.LogEntry) bool { return flaw(e, e.Sequence) != "" }) {
		return false
	}
	for _, e := range batch.Entries {
		r.entries[e.Tablet] = append(r.entries[e.Tablet], placedEntry{e, place})
	}
	return true
}

// takeSortedCopy reports whether a recovery has left a sound copy of a file, to stand for it.
func (r *Remains) takeSortedCopy(store nodes.Store, dir logDir, number uint64) bool {
	name, index := dir.named(number, ".index"), new(pb.LogIndex)
	records := readWhole(store, name)
	if records == nil || unmarshal(name, records[0], index) != nil {
		return false
	} else if index.Copy == "" {
		return true
	}
	records = readWhole(store, index.Copy)
	return len(records) == len(index.Parts) && !slices.ContainsFunc(records, func(rec record.Record) bool {
		return !r.takeRecord(rec, watermark.Mark{File: number})
	})
}

// readWhole returns nil unless every byte of a file can be read and is sound.
func readWhole(store nodes.Store, name string) []record.Record {
	data, err := nodes.ReadFile(store, name)
	if err != nil {
		return nil
	}
	records, _ := record.ParseWhole(name, data)
	return records
}

// All yields every entry, a tablet at a time.
func (r *Remains) All() iter.Seq[*pb.LogEntry] {
	return func(yield func(*pb.LogEntry) bool) {
		for _, tablet := range slices.Sorted(maps.Keys(r.entries)) {
			for _, e := range r.entries[tablet] {
				if !yield(e.LogEntry) {
					return
				}
			}
		}
	}
}

// Lost is what a log no longer has of one tablet.
type Lost struct {
	Mutations uint64 // that are missing between those that can be read
	Latest    bool   // any number may be missing after those
}

// After returns a tablet's entries after its redo point, in order, and what is lost of them.
func (r *Remains) After(tablet uint64, redo *pb.RedoPoint) (entries []*pb.LogEntry, lost Lost) {
	placed := r.entries[tablet]
	slices.SortStableFunc(placed, func(a, b placedEntry) int { return cmp.Compare(a.Sequence, b.Sequence) })
	next, last := redo.Sequence+1, watermark.Mark{File: redo.File, Size: -1}
	for _, e := range placed {
		if e.Sequence >= next { // a slow write is in two files
			lost.Mutations += e.Sequence - next
			entries, next = append(entries, e.LogEntry), e.Sequence+uint64(len(e.Mutations))
		}
		last = watermark.Highest(last, e.place)
	}
	lost.Latest = slices.ContainsFunc(r.gaps, func(gap watermark.Mark) bool { return watermark.Compare(gap, last) > 0 })
	return entries, lost
}
