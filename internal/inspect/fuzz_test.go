package inspect

import (
	"bytes"
	"io/fs"
	"testing"

	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/nodes"
)

// oneFile has the same bytes under every name.
type oneFile []byte

type memoryReader struct{ *bytes.Reader }

func (memoryReader) Close() error                   { return nil }
func (f oneFile) Open(string) (nodes.Reader, error) { return memoryReader{bytes.NewReader(f)}, nil }
func (oneFile) List(string) ([]string, error)       { return nil, fs.ErrInvalid }

// FuzzFiles gives each reader bytes as they are, and as the payload of a good record.
func FuzzFiles(f *testing.F) {
	f.Add([]byte("\x12\x00"))
	f.Add([]byte("\x0a\x06\x08\x01\x22\x02\x08\x07"))
	f.Add(record.Append(nil, "elsewhere", 0, []byte("\x12\x00")))
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, name := range []string{"000001.log", "END", "000001.index", "000001.a.sorted", raftLog, raftSnapshot} {
			for _, file := range []oneFile{data, record.Append(nil, name, 0, data)} {
				results := []File{readLogFile(file, name, name, nil).File, readLogFile(file, name, "", nil).File}
				if raftKinds[name] != "" {
					results = append(results, checkRaftFile(file, name, nil))
				}
				for _, got := range results {
					if got.Offset < 0 || got.Offset > int64(len(file)) || got.Verdict != OK && got.Detail == "" {
						t.Errorf("%q as %s: %+v", file, name, got)
					}
				}
			}
		}
	})
}
