package inspect

import (
	"cmp"
	"errors"
	"io/fs"
	"path"

	"github.com/kilnsim/kiln/internal/catalog"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/storage/spare"
	"github.com/kilnsim/kiln/internal/storage/watermark"
)

// checkDurable verifies one of the directories that have a watermark, and perhaps spare states.
func (s *store) checkDurable(dir string, report func(File)) {
	bases, err := s.List(dir)
	if err != nil {
		report(File{Path: pathIn(s.Source, dir), Verdict: Unknown, Detail: err.Error()})
	}
	for _, base := range bases {
		name := dir + "/" + base
		f := File{Path: pathIn(s.Source, name), Verdict: Unknown, Detail: notKilns}
		if _, ok := watermark.Parse(base); ok {
			f = File{Path: f.Path, Kind: kindWatermark, Verdict: OK}
		} else if path.Ext(base) == spare.Suffix {
			f = checkSpare(s.Source, name, name)
		}
		report(f)
	}
}

// checkSpare is given the file's name in the store too, which its checksums cover.
func checkSpare(s Source, name, salt string) File {
	f := File{Path: pathIn(s, name), Kind: kindStates, Verdict: OK}
	data, err := readWhole(s, name)
	if f.Size = int64(len(data)); err != nil {
		f.fail(err)
	} else if f.Entries = len(f.split(salt, data)); len(data) == 0 {
		f.Verdict, f.Detail = Torn, emptyFile
	}
	return f
}

// checkStamp reports a store's file FORMAT, if there is one.
func checkStamp(s Source, report func(File)) {
	f := File{Path: pathIn(s, metadata.FormatFile), Kind: kindFormat, Verdict: OK}
	stamp, err := readWhole(s, metadata.FormatFile)
	if errors.Is(err, fs.ErrNotExist) {
		return
	}
	f.Size = int64(len(stamp))
	if f.fail(cmp.Or(err, catalog.CheckFormat(s))); string(stamp) != catalog.Stamp {
		f.damage(0, "it does not name a format; the next start writes it again")
	}
	report(f)
}

// markOf returns the watermark of a log such as "logs/7".
func markOf(s Source, log string) (watermark.Mark, error) {
	return watermark.Read(s, metadata.DurableDir+"/"+path.Base(log))
}
