package inspect

import (
	"cmp"
	"fmt"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/internal/storage/entry"
	"github.com/kilnsim/kiln/internal/storage/sstable"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/table"
	"github.com/kilnsim/kiln/tablet"
)

// checkSSTable is given what METADATA has of the file, or nil.
func checkSSTable(s Source, name string, meta *pb.SSTable, dump func(Entry)) File {
	f := File{Path: pathIn(s, name), Kind: kindSSTable, Verdict: OK}
	var err error
	if f.Size, err = sizeOf(s, name); err == nil {
		err = tablet.InspectSSTable(s, name, func(row string, m table.Mutation) {
			if f.Entries++; dump != nil {
				dump(Entry{Path: f.Path, Row: row, Mutation: m})
			}
		})
	}
	if err == nil && meta != nil {
		err = checkFingerprint(s, meta)
	}
	if f.fail(err); f.Verdict == Damaged && dump != nil && f.Size <= maxRecordFile {
		if err := f.dumpRest(s, cmp.Or(meta, &pb.SSTable{Name: name, Size: f.Size}), dump); err != nil {
			dump(Entry{Path: f.Path, Text: "the rest cannot be read: " + err.Error()})
		}
	}
	return f
}

func checkFingerprint(s Source, meta *pb.SSTable) error {
	file, err := s.Open(meta.Name)
	if err != nil {
		return err
	}
	defer file.Close()
	r, err := sstable.Open(meta.Name, file, file.Size(), sstable.NewShared(0, 0))
	if err != nil {
		return err
	}
	return r.CheckFingerprint(meta.Fingerprint)
}

// dumpRest goes on with the sound blocks of a damaged SSTable, after the entries that have been dumped.
func (f *File) dumpRest(s Source, meta *pb.SSTable, dump func(Entry)) error {
	data, err := record.ReadRemains(s, meta.Name)
	if err != nil && !nodes.IsCorruption(err) {
		return err
	}
	remains, err := sstable.Salvage(meta, data, table.Group{})
	if err != nil {
		return err
	}
	if remains.Guessed {
		dump(Entry{Path: f.Path, Text: "the footer is lost, so the blocks are decoded by the default settings; if the file had others, values may be wrong"})
	}
	for _, rows := range remains.Lost {
		dump(Entry{Path: f.Path, Text: fmt.Sprintf("entries may be lost of the rows from %.200q up to %.200q", rows.Start, rows.End)})
	}
	seen := 0
	return remains.Each(func(k *entry.Key, value []byte) error {
		if seen++; seen > f.Entries {
			f.Entries++
			dump(Entry{Path: f.Path, Row: string(k.Row), Mutation: entry.AsMutation(k, value)})
		}
		return nil
	})
}

// hasSSTableEnding reports whether a file ends with an SSTable's last bytes.
func hasSSTableEnding(s Source, name string) bool {
	const magic = "KilnSST\n"
	r, err := s.Open(name)
	if err != nil {
		return false
	}
	defer r.Close()
	end := make([]byte, len(magic))
	n, _ := r.ReadAt(end, max(r.Size()-int64(len(end)), 0))
	return string(end[:n]) == magic
}
