package engine

import (
	"testing"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/table"
)

// An erasure of the right side's rows lets the left adopt its version at once, and a
// commit of that can land between a merge's check and its stop.
func TestJoinKeepsAnErasureThatOneSideHasYetToMake(t *testing.T) {
	side := func(version uint64) *pb.Tablet {
		return &pb.Tablet{Contents: &pb.Contents{Redo: new(pb.RedoPoint), Schema: version}}
	}
	drop := &pb.Erasure{Version: 2, What: &pb.Erasure_Rows{Rows: wire.ExportRange(table.Range{Start: "x"})}}
	for _, joined := range []*pb.Contents{Join(side(2), side(1)), Join(side(1), side(2))} {
		if left := erasuresFor(&pb.Table{Erasures: []*pb.Erasure{drop}}, joined.Schema, table.Range{}); len(left) != 1 {
			t.Errorf("the merged tablet is at version %d", joined.Schema)
		}
	}
}
