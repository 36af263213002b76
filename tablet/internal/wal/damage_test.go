package wal_test

import (
	"bytes"
	"errors"
	"io/fs"
	"maps"
	"path"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/tablet/internal/wal"
)

// A deadLog is a store with one log in it, which can be fenced and read.
type deadLog struct {
	nodes.Store
	files map[string][]byte
}

type reader struct{ *bytes.Reader }

func (reader) Close() error { return nil }

func (d deadLog) Open(name string) (nodes.Reader, error) {
	if data, ok := d.files[name]; ok {
		return reader{bytes.NewReader(data)}, nil
	}
	return nil, fs.ErrNotExist
}

func (d deadLog) Settle(name string) (int64, error) {
	_, err := d.Open(name)
	return int64(len(d.files[name])), err
}

func (d deadLog) Exists(name string) (bool, error) { return d.files[name] != nil, nil }

func (d deadLog) PutOnce(name string, data []byte) ([]byte, error) {
	if d.files[name] == nil {
		d.files[name] = data
	}
	return d.files[name], nil
}

func (d deadLog) List(string) (names []string, _ error) {
	for name := range d.files {
		names = append(names, path.Base(name))
	}
	return names, nil
}

const first, second = "logs/7/000001.log", "logs/7/000002.log"

func framed(name string, payloads ...[]byte) (file []byte) {
	for _, p := range payloads {
		file = record.Append(file, name, int64(len(file)), p)
	}
	return file
}

func batch(floor uint64, sequences ...uint64) []byte {
	b := &pb.LogBatch{Floor: floor}
	for _, n := range sequences {
		b.Entries = append(b.Entries, entry(n))
	}
	data, _ := proto.Marshal(b)
	return data
}

func TestEveryFlippedBitBeforeTheTailIsCorruption(t *testing.T) {
	whole := map[string][]byte{
		first:  framed(first, batch(1), batch(0, 1, 2), batch(0, 3)),
		second: framed(second, batch(1), batch(0, 4), batch(0, 5)),
	}
	tail := len(framed(second, batch(1), batch(0, 4)))
	for _, fenced := range []bool{false, true} {
		if fenced { // now the end is on record, and even the last entry is before it
			testkit.Must(t, wal.Fence(deadLog{files: whole}, server))
		}
		for _, name := range slices.Sorted(maps.Keys(whole)) {
			for bit := range 8 * len(whole[name]) {
				store := deadLog{files: maps.Clone(whole)}
				store.files[name] = bytes.Clone(whole[name])
				store.files[name][bit/8] ^= 1 << (bit % 8)
				last, err := recoverLog(store, 0)
				c, corrupt := errors.AsType[*nodes.CorruptionError](err)
				ok := corrupt && c.File == name && c.Offset <= int64(bit/8) && int64(bit/8)-c.Offset < 100
				if path.Base(name) == "FENCE" {
					ok = err == nil && last == 5
				} else if !fenced && name == second && bit/8 >= tail {
					ok = err == nil && last == 4
				}
				if !ok {
					t.Fatalf("byte %d of %s: recovered up to %d, %v", bit/8, name, last, err)
				}
			}
		}
	}
}

// Records with good checksums and any contents give entries in order, or an error.
func FuzzReplay(f *testing.F) {
	f.Add(batch(1), batch(0, 1, 2), batch(1), batch(0, 3), []byte(nil))
	end, _ := proto.Marshal(&pb.LogEnd{Files: []*pb.LogEnd_File{{Number: 1, Size: 15}}})
	f.Add(batch(1), batch(0, 1), batch(2), batch(0, 2), end)
	f.Fuzz(func(t *testing.T, a, b, c, d, end []byte) {
		store := deadLog{files: map[string][]byte{first: framed(first, a, b), second: framed(second, c, d)}}
		if len(end) > 0 {
			store.files["logs/7/END"] = framed("logs/7/END", end)
		}
		testkit.Must(t, wal.Fence(store, server))
		next := uint64(1)
		err := wal.Replay(store, tablet, &pb.RedoPoint{Server: server, File: 1}, func(e *pb.LogEntry) {
			if e.Sequence != next || len(e.Mutations) == 0 || len(e.Row) == 0 {
				t.Fatalf("at sequence %d came %v", next, e)
			}
			next += uint64(len(e.Mutations))
		})
		if err != nil && !nodes.IsCorruption(err) {
			t.Fatal(err)
		}
	})
}
