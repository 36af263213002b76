package wal

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/internal/storage/watermark"
	"github.com/kilnsim/kiln/nodes"
)

// headSize is enough for a file's first record, unless the log is very long.
const headSize = 256

// Fence makes sure that a server never acknowledges another write. It must succeed before any of
// that server's tablets is given to another, and before its log is deleted. It may be called
// again, and by several nodes at once.
func Fence(store nodes.Store, server uint64) error {
	if err := store.Revoke(dirOf(server).live()); err != nil {
		return fmt.Errorf("fencing server %d: %w", server, err)
	}
	return nil
}

// End returns the files of a fenced log, which reach at least to its [Watermark]. The first
// call records them, so that all heirs see the same end. After an error for damage nothing
// has been recorded, and a later call finds the end if the files have been restored.
func End(store nodes.Store, server uint64, mark watermark.Mark) (*pb.LogFiles, error) {
	dir := dirOf(server)
	return derived[*pb.LogFiles]{
		store: store, name: dir.end(), empty: func() *pb.LogFiles { return new(pb.LogFiles) },
		check: func(end *pb.LogFiles) bool { return checkReaches(dir, end, mark) == nil },
		build: func() (*pb.LogFiles, error) {
			live, err := store.Exists(dir.live())
			if err == nil && live {
				err = fmt.Errorf("%s has not been fenced, and may still grow", dir)
			} else if err == nil {
				err = Fence(store, server) // whoever began it may not have finished
			}
			if err != nil {
				return nil, err
			}
			end, err := measure(store, dir, mark.File)
			if err != nil {
				return nil, err
			}
			return end, checkReaches(dir, end, mark)
		},
	}.get()
}

// measure finds the newest file that has its first record, and makes it durable.
// The server died while starting any after it. Files before oldest cannot be the newest, and
// may be what is left of released ones.
func measure(store nodes.Store, dir logDir, oldest uint64) (*pb.LogFiles, error) {
	numbers, err := listFiles(store, dir)
	if err != nil {
		return nil, err
	}
	for _, number := range slices.Backward(numbers) {
		if number < oldest {
			break
		}
		size, err := store.Settle(dir.file(number))
		if errors.Is(err, fs.ErrNotExist) {
			// A bucket lists a file that has lost its first object and kept later ones. Unless the
			// log is changing, as when it is being deleted, trying again would never end.
			if again, listErr := listFiles(store, dir); listErr == nil && slices.Equal(again, numbers) {
				err = record.Needed(dir.file(number), err)
			}
		}
		if err != nil {
			return nil, err
		}
		if end, err := readHead(store, dir.file(number), size); err != nil {
			return nil, err
		} else if end != nil {
			end.Files = append(end.Files, &pb.LogFiles_File{Number: number, Size: size})
			return end, nil
		}
	}
	return &pb.LogFiles{}, nil
}

// listFiles returns the numbers of a log's files, in order.
func listFiles(store nodes.Store, dir logDir) (numbers []uint64, _ error) {
	names, err := store.List(string(dir))
	for _, name := range names {
		if number, ok := fileNumber(name); ok {
			numbers = append(numbers, number)
		}
	}
	slices.Sort(numbers)
	return numbers, err
}

// readHead returns what a file's first record lists, or nil if that is torn.
func readHead(store nodes.Store, name string, size int64) (*pb.LogFiles, error) {
	for n := min(size, headSize); ; n = min(size, 64*n) {
		data, err := readPart(store, name, 0, n)
		if err != nil {
			return nil, err
		}
		records, _, err := record.Parse(name, data)
		if err != nil || len(records) == 0 && n == size {
			return nil, err
		} else if len(records) == 0 {
			continue
		}
		var first pb.LogBatch
		if err = unmarshal(name, records[0], &first); err == nil && first.Earlier == nil {
			err = &nodes.CorruptionError{File: name, Reason: "the first record does not list the earlier files"}
		}
		return first.Earlier, err
	}
}

// readPart reads bytes that were once durable.
func readPart(store nodes.Store, name string, offset, size int64) ([]byte, error) {
	f, err := store.Open(name)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	if offset < 0 || size < 0 || size > f.Size()-offset {
		return nil, &nodes.CorruptionError{File: name, Offset: f.Size(), Reason: fmt.Sprintf("the file once had %d bytes", offset+size)}
	}
	data := make([]byte, size)
	if n, err := f.ReadAt(data, offset); n < len(data) {
		return nil, fmt.Errorf("reading %s: %w", name, cmp.Or(err, io.ErrUnexpectedEOF))
	}
	return data, nil
}

func unmarshal(name string, r record.Record, into proto.Message) error {
	if err := proto.Unmarshal(r.Payload, into); err != nil {
		return &nodes.CorruptionError{File: name, Offset: r.Offset, Reason: err.Error()}
	}
	return nil
}
