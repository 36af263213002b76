package wal

import (
	"fmt"

	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/storage/watermark"
	"github.com/kilnsim/kiln/nodes"
)

// MarkCopies returns the copy of a server's watermark that is kept outside the store, or the
// zero Mark. It shows up a store that has gone back in time as a whole. A nil one has no copies.
type MarkCopies func(server uint64) (watermark.Mark, error)

func markDir(server uint64) string { return metadata.DirOf(metadata.DurableDir, server) }

// Watermark returns how far a server's log is known to have been durable. It is the zero
// Mark for a log of format 1.
func Watermark(store nodes.Store, copies MarkCopies, server uint64) (watermark.Mark, error) {
	mark, err := watermark.Read(store, markDir(server))
	if err != nil || copies == nil {
		return mark, err
	}
	copied, err := copies(server)
	return watermark.Highest(mark, copied), err
}

// checkReaches returns corruption if a log's files end before its watermark.
func checkReaches(dir logDir, end *pb.LogFiles, mark watermark.Mark) error {
	var last watermark.Mark
	if n := len(end.Files); n > 0 {
		last = watermark.Mark{File: end.Files[n-1].Number, Size: end.Files[n-1].Size}
	}
	switch {
	case last.File < mark.File:
		return &nodes.CorruptionError{
			File: dir.file(mark.File), Reason: fmt.Sprintf("the file is missing or has lost its first record; it had %d durable bytes", mark.Size),
		}
	case last.File == mark.File && last.Size < mark.Size:
		return endsEarly(dir.file(mark.File), last.Size, mark.Size)
	}
	return nil
}

func endsEarly(name string, readable, durable int64) error {
	return &nodes.CorruptionError{File: name, Offset: readable, Reason: fmt.Sprintf("the records end here, but %d bytes were durable", durable)}
}
