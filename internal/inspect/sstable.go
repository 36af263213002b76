package inspect

import (
	"github.com/kilnsim/kiln/table"
	"github.com/kilnsim/kiln/tablet"
)

func checkSSTable(s Source, name string, dump func(Entry)) File {
	f := File{Path: pathIn(s, name), Kind: kindSSTable, Verdict: OK}
	var err error
	if f.Size, err = sizeOf(s, name); err == nil {
		err = tablet.InspectSSTable(s, name, func(row string, m table.Mutation) {
			if f.Entries++; dump != nil {
				dump(Entry{Path: f.Path, Row: row, Mutation: m})
			}
		})
	}
	f.fail(err)
	return f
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
