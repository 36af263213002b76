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
	"github.com/kilnsim/kiln/internal/wal"
	"github.com/kilnsim/kiln/nodes"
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

func (deadLog) Revoke(string) error { return nil }

func (d deadLog) Create(name string) (nodes.Writer, error) { return writer{d, name}, nil }

type writer struct {
	deadLog
	name string
}

func (w writer) Write(p []byte) (int, error) {
	w.files[w.name] = append(w.files[w.name], p...)
	return len(p), nil
}

func (writer) Sync() error  { return nil }
func (writer) Close() error { return nil }

func (d deadLog) Exists(name string) (bool, error) { return d.files[name] != nil, nil }

func (d deadLog) PutOnce(name string, data []byte) ([]byte, error) {
	if d.files[name] == nil {
		d.files[name] = data
	}
	return d.files[name], nil
}

func (d deadLog) List(dir string) (names []string, _ error) {
	for name := range d.files {
		if path.Dir(name) == dir {
			names = append(names, path.Base(name))
		}
	}
	return names, nil
}

func (d deadLog) Remove(name string) error {
	delete(d.files, name)
	return nil
}

const first, second = "logs/7/000001.log", "logs/7/000002.log"

func framed(name string, payloads ...[]byte) (file []byte) {
	for _, p := range payloads {
		file = record.Append(file, name, int64(len(file)), p)
	}
	return file
}

func marshal(m proto.Message) []byte {
	data, _ := proto.Marshal(m)
	return data
}

// head returns a first record that lists files of the given sizes, from number 1 on.
func head(sizes ...int) []byte {
	earlier := new(pb.LogFiles)
	for i, size := range sizes {
		earlier.Files = append(earlier.Files, &pb.LogFiles_File{Number: uint64(i + 1), Size: int64(size)})
	}
	return marshal(&pb.LogBatch{Earlier: earlier})
}

func batch(sequences ...uint64) []byte {
	b := new(pb.LogBatch)
	for _, n := range sequences {
		b.Entries = append(b.Entries, entry(n))
	}
	return marshal(b)
}

func TestEveryFlippedBitIsCorruptionOrLosesNothing(t *testing.T) {
	whole := map[string][]byte{first: framed(first, head(), batch(1, 2), batch(3))}
	whole[second] = framed(second, head(len(whole[first])), batch(4), batch(5))
	tail := len(framed(second, head(len(whole[first])), batch(4)))
	for _, sorted := range []bool{false, true} {
		if sorted { // the end, the copies and their indexes now stand for the log, and it for them
			_, err := recoverLog(deadLog{files: whole}, 0)
			testkit.Must(t, err)
		}
		for _, name := range slices.Sorted(maps.Keys(whole)) {
			for bit := range 8 * len(whole[name]) {
				store := deadLog{files: maps.Clone(whole)}
				store.files[name] = bytes.Clone(whole[name])
				store.files[name][bit/8] ^= 1 << (bit % 8)
				last, err := recoverLog(store, 0)
				c, corrupt := errors.AsType[*nodes.CorruptionError](err)
				ok := corrupt && c.File == name && c.Offset <= int64(bit/8) && int64(bit/8)-c.Offset < 150
				if sorted || name == second && bit/8 >= tail {
					ok = err == nil && last == 5
				}
				if !ok {
					t.Fatalf("byte %d of %s: recovered up to %d, %v", bit/8, name, last, err)
				}
			}
		}
	}
}

// Records with good checksums and any contents give entries in order, or corruption.
func FuzzReplay(f *testing.F) {
	size := len(framed(first, head(), batch(1, 2)))
	f.Add(head(), batch(1, 2), head(size), batch(3), []byte(nil), []byte(nil))
	boundary := len(framed(first, head()))
	for _, at := range []int64{int64(boundary), 15} { // between two records, and within one
		f.Add(head(), batch(1, 2), head(size), batch(3), marshal(&pb.LogFiles{Files: []*pb.LogFiles_File{{Number: 1, Size: at}}}),
			marshal(&pb.LogIndex{Copy: first, Parts: []*pb.LogIndex_Part{{Tablet: tablet, Offset: at, Size: int64(size) - at}}}))
	}
	f.Fuzz(func(t *testing.T, a, b, c, d, end, index []byte) {
		store := deadLog{files: map[string][]byte{first: framed(first, a, b), second: framed(second, c, d)}}
		for name, payload := range map[string][]byte{"logs/7/END": end, "logs/7/000001.index": index} {
			if len(payload) > 0 {
				store.files[name] = framed(name, payload)
			}
		}
		next := uint64(1)
		err := wal.NewRecovery(store, nil).Replay(tablet, &pb.RedoPoint{Server: server, File: 1}, nil, func(e *pb.LogEntry) {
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
