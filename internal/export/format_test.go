package export

import (
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/record"
)

func soundManifest() *pb.Export {
	const name = "sstables/7/a.sst"
	return &pb.Export{
		Format: format, Files: []*pb.Export_File{{Name: name, Size: 9, Sha256: make([]byte, 32)}},
		Entries: []*pb.Export_Entry{{
			Table:   &pb.Table{Format: metadata.Format, Id: metadata.FirstUserID, Name: "t"},
			Tablets: []*pb.Tablet{{End: []byte("m")}, {Start: []byte("m"), Contents: &pb.Contents{Files: []*pb.SSTable{{Name: name, Size: 9}}}}},
		}},
	}
}

func TestBadManifestsAreRefused(t *testing.T) {
	for want, spoil := range map[string]func(*pb.Export){
		"":                     func(*pb.Export) {},
		"has format 3":         func(e *pb.Export) { e.Format++ },
		"no valid name":        func(e *pb.Export) { e.Files[0].Name = "sstables/../../etc/passwd" },
		"or checksum":          func(e *pb.Export) { e.Files[0].Sha256 = nil },
		"which is not listed":  func(e *pb.Export) { e.Files = nil },
		"with that size":       func(e *pb.Export) { e.Files[0].Size++ },
		"cover only the rows":  func(e *pb.Export) { e.Entries[0].Tablets = e.Entries[0].Tablets[1:] },
		"is listed twice":      func(e *pb.Export) { e.Entries = append(e.Entries, e.Entries[0]) },
		`the name ".metadata"`: func(e *pb.Export) { e.Entries[0].Table.Name = metadata.MetadataName },
	} {
		e := soundManifest()
		spoil(e)
		payload, _ := proto.Marshal(e)
		_, err := decode(manifestFile, record.Append(nil, manifestFile, 0, payload))
		if (err == nil) != (want == "") || err != nil && (!strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), manifestFile)) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func FuzzManifest(f *testing.F) {
	payload, _ := proto.Marshal(soundManifest())
	f.Add(payload)
	f.Fuzz(func(t *testing.T, payload []byte) {
		e, err := decode(manifestFile, record.Append(nil, manifestFile, 0, payload))
		if err != nil {
			return
		}
		for _, entry := range e.Entries {
			for _, file := range filesOf(withNewNames(entry.Tablets)) {
				if !strings.HasPrefix(file.Name, metadata.ImportedDir+"/") {
					t.Errorf("an import would write %q", file.Name)
				}
			}
		}
	})
}
