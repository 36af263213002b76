package metadata_test

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/testkit"
)

func TestFirstRowOfALookupIsTheRightTablet(t *testing.T) {
	key := rapid.StringOfN(rapid.SampledFrom([]rune{0, 1, 'a'}), 1, 3, -1)
	testkit.Check(t, func(t *rapid.T) {
		ends := rapid.SliceOfDistinct(key, rapid.ID).Draw(t, "splits")
		slices.Sort(ends)
		row := key.Draw(t, "row")
		var found []*pb.Tablet
		for id := uint64(255); id <= 257; id++ {
			start := ""
			for _, end := range append(ends, "") {
				if tablet := (&pb.Tablet{TableId: id, Start: []byte(start), End: []byte(end)}); metadata.From(256, row).Contains(metadata.Key(tablet)) {
					found = append(found, tablet)
				}
				start = end
			}
		}
		if !metadata.Rows(found[0]).Contains(row) || found[0].TableId != 256 || found[len(found)-1].TableId != 256 {
			t.Fatalf("found %v", found)
		}
	})
}

func TestOtherFormatsAreRefused(t *testing.T) {
	for _, data := range [][]byte{nil, {0x08, metadata.Format + 1}, {0xff}} {
		if _, err := metadata.ParseTablet(data); err == nil {
			t.Errorf("%q was accepted", data)
		}
	}
}
