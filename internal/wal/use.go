package wal

import (
	"path"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/nodes"
)

// FirstUse returns a file which shows that some tablet has been written to: an SSTable, or a log
// file with more than a new log has. It returns "" if the store has none.
func FirstUse(store nodes.Store) (string, error) {
	head, err := proto.Marshal(&pb.LogBatch{Earlier: new(pb.LogFiles)})
	if err != nil {
		return "", err
	}
	newLog := int64(len(record.Append(nil, "", 0, head)))
	names, err := metadata.DataFiles(store)
	for _, name := range names {
		if number, isLog := fileNumber(path.Base(name)); !isLog || number > 1 {
			return name, nil
		}
		if f, err := store.Open(name); err == nil { // if not, a collector or a recovery has more to say
			size := f.Size()
			if f.Close(); size > newLog {
				return name, nil
			}
		}
	}
	return "", err
}
