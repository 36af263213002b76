package wal

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/nodes"
)

// Fence stops a server from acknowledging any more writes, and records where its
// log ends. It may be called again, and by several nodes at once: all heirs see
// the same end.
//
// A damaged log is fenced all the same, with no end. Replay then reports the damage
// to those who need the data, or finds the end once the files have been restored.
func Fence(store nodes.Store, server uint64) error {
	dir := dirOf(server)
	// PutOnce knows that a file is there for good by its contents, so they differ.
	if _, err := store.PutOnce(dir.fence(), []byte(rand.Text())); err != nil {
		return err
	}
	if err := recordEnd(store, dir); !nodes.IsCorruption(err) {
		return err
	}
	return nil
}

func recordEnd(store nodes.Store, dir logDir) error {
	fenced, err := store.Exists(dir.fence())
	if err == nil && !fenced {
		err = fmt.Errorf("%s has not been fenced, and may still grow", dir)
	}
	if err != nil {
		return err
	}
	end, err := measure(store, dir)
	if err != nil {
		return err
	}
	payload, err := proto.Marshal(end)
	if err != nil {
		return err
	}
	_, err = store.PutOnce(dir.end(), record.Append(nil, dir.end(), 0, payload))
	return err
}

// measure makes the log's files durable, and returns how much of each is whole.
func measure(store nodes.Store, dir logDir) (*pb.LogEnd, error) {
	names, err := store.List(string(dir))
	if err != nil {
		return nil, err
	}
	var newest uint64
	for _, name := range names {
		if number, ok := fileNumber(name); ok {
			newest = max(newest, number)
		}
	}
	if newest == 0 {
		return &pb.LogEnd{}, nil
	}
	last, floor, err := measureTail(store, dir, newest)
	if err == nil && last.Size == 0 {
		// The server died while starting that file, so the one before is the last.
		if newest == 1 {
			return &pb.LogEnd{}, nil
		}
		last, floor, err = measureTail(store, dir, newest-1)
	}
	if err != nil {
		return nil, err
	}
	if floor == 0 || floor > last.Number {
		return nil, &nodes.CorruptionError{File: dir.file(last.Number), Reason: "the first record is missing or gives no floor"}
	}
	end := &pb.LogEnd{}
	for number := floor; number < last.Number; number++ {
		size, err := store.Settle(dir.file(number))
		if err != nil {
			return nil, record.Needed(dir.file(number), err)
		}
		end.Files = append(end.Files, &pb.LogEnd_File{Number: number, Size: size})
	}
	end.Files = append(end.Files, last)
	return end, nil
}

// measureTail returns the whole records of a file that may be torn, and its floor.
func measureTail(store nodes.Store, dir logDir, number uint64) (file *pb.LogEnd_File, floor uint64, err error) {
	name := dir.file(number)
	settled, err := store.Settle(name)
	if err != nil {
		return nil, 0, err
	}
	data, err := readPrefix(store, name, settled)
	if err != nil {
		return nil, 0, err
	}
	records, size, err := record.Parse(name, data)
	if err != nil {
		return nil, 0, err
	}
	if size < settled {
		probe.Hit(probe.TornTail)
	}
	var first pb.LogBatch
	if len(records) > 0 {
		err = unmarshal(name, records[0], &first)
	}
	return &pb.LogEnd_File{Number: number, Size: size}, first.Floor, err
}

// Replay calls apply with a tablet's entries after its redo point, in order. The
// log must have been fenced.
func Replay(store nodes.Store, tablet uint64, redo *pb.RedoPoint, apply func(*pb.LogEntry)) error {
	dir := dirOf(redo.Server)
	end, err := readEnd(store, dir)
	if err != nil {
		return err
	}
	if n := len(end.Files); n == 0 || end.Files[n-1].Number < redo.File {
		return &nodes.CorruptionError{File: dir.file(redo.File), Reason: "the log ends before a redo point in this file"}
	}
	next := redo.Sequence + 1
	for _, f := range end.Files {
		if f.Number < redo.File {
			continue
		}
		name := dir.file(f.Number)
		records, err := readWhole(store, name, f.Size)
		if err != nil {
			return err
		}
		for _, r := range records {
			var batch pb.LogBatch
			if err := unmarshal(name, r, &batch); err != nil {
				return err
			}
			for _, e := range batch.Entries {
				if e.Tablet != tablet || e.Sequence <= redo.Sequence {
					continue
				}
				if reason := flaw(e, next); reason != "" {
					return &nodes.CorruptionError{File: name, Offset: r.Offset, Reason: fmt.Sprintf("tablet %016x %s", tablet, reason)}
				}
				next += uint64(len(e.Mutations))
				apply(e)
			}
		}
	}
	return nil
}

// flaw says why an entry cannot be the one with the given sequence number, if it cannot.
func flaw(e *pb.LogEntry, sequence uint64) string {
	unknown := func(m *pb.Mutation) bool {
		return m.Kind < pb.Mutation_KIND_DELETE_FAMILY || m.Kind > pb.Mutation_KIND_SET
	}
	if e.Sequence != sequence {
		return fmt.Sprintf("goes on at sequence %d, not %d", e.Sequence, sequence)
	} else if len(e.Row) == 0 || len(e.Mutations) == 0 || slices.ContainsFunc(e.Mutations, unknown) {
		return "has an entry that no server writes"
	}
	return ""
}

func readEnd(store nodes.Store, dir logDir) (*pb.LogEnd, error) {
	data, err := nodes.ReadFile(store, dir.end())
	if errors.Is(err, fs.ErrNotExist) {
		if err = recordEnd(store, dir); err == nil {
			data, err = nodes.ReadFile(store, dir.end())
		}
	}
	if err != nil {
		return nil, err
	}
	records, err := record.ParseWhole(dir.end(), data)
	if err != nil {
		return nil, err
	}
	end := new(pb.LogEnd)
	return end, unmarshal(dir.end(), records[0], end)
}

func readWhole(store nodes.Store, name string, size int64) ([]record.Record, error) {
	data, err := readPrefix(store, name, size)
	if err != nil {
		return nil, record.Needed(name, err)
	}
	return record.ParseWhole(name, data)
}

func readPrefix(store nodes.Store, name string, size int64) ([]byte, error) {
	data, err := nodes.ReadFile(store, name)
	if err != nil {
		return nil, err
	}
	if size < 0 || int64(len(data)) < size {
		return nil, &nodes.CorruptionError{File: name, Offset: int64(len(data)), Reason: fmt.Sprintf("the file once had %d bytes", size)}
	}
	return data[:size], nil
}

func unmarshal(name string, r record.Record, into proto.Message) error {
	if err := proto.Unmarshal(r.Payload, into); err != nil {
		return &nodes.CorruptionError{File: name, Offset: r.Offset, Reason: err.Error()}
	}
	return nil
}
