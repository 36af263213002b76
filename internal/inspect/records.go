package inspect

import (
	"fmt"

	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/internal/spell"
	"github.com/kilnsim/kiln/nodes"
)

// maxRecordFile is the size of the largest file of records that is read: each is held in memory.
const maxRecordFile = 2 << 30

func readWhole(s Source, name string) ([]byte, error) {
	if size, err := sizeOf(s, name); err != nil {
		return nil, err
	} else if size > maxRecordFile {
		return nil, fmt.Errorf("it has %s, and no log file over %s is read", spell.Size(size), spell.Size(maxRecordFile))
	}
	return nodes.ReadFile(s, name)
}

// split returns the good records of a file on both sides of any damage, and notes the first flaw in f.
// The salt is the name that the checksums cover.
//
// It is stricter than recovery, which must take any bad last record for a torn one.
func (f *File) split(salt string, data []byte) []record.Record {
	records, end, err := record.Parse(salt, data)
	if nodes.IsCorruption(err) {
		records, _ = record.Salvage(salt, data)
	}
	if err != nil {
		f.fail(err)
		return records
	}
	if n := len(records); n > 0 {
		last := records[n-1].Offset
		if _, err := record.ParsePart(salt, last, data[last:end]); err != nil {
			f.damage(last, "the last record has a flipped bit")
		}
	}
	if tail := data[end:]; len(tail) > 0 && !record.CutShort(salt, end, tail) {
		f.damage(end, "the last record fails its checksum: it is damaged, or a power loss tore it")
	} else if len(tail) > 0 && f.sound() {
		f.Verdict, f.Offset, f.Detail = Torn, end, "the last record is cut short, as by a crash"
	}
	return records
}

// requireWhole is for a file that was written in one step, and so cannot be torn.
func (f *File) requireWhole(records []record.Record) {
	if f.Verdict == Torn || len(records) == 0 {
		f.damage(f.Offset, "the file is cut short")
	} else if len(records) > 1 {
		f.damage(records[1].Offset, "the file has more than its one record")
	}
}

// aliasOf returns a salt for a file that is out of its place, or false if it does not begin
// with a record. A second and a third record can outvote a first whose header is damaged.
func aliasOf(data []byte) (string, bool) {
	var aliases []string
	for offset := int64(0); len(aliases) < 3; {
		alias, end, ok := record.Alias(data, offset)
		if !ok {
			break
		}
		aliases, offset = append(aliases, alias), end
	}
	switch {
	case len(aliases) == 0:
		return "", false
	case len(aliases) == 3 && aliases[1] == aliases[2]:
		return aliases[1], true
	}
	return aliases[0], true
}
