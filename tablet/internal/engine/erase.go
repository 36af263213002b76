package engine

import (
	"cmp"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/table"
)

// erasures are the drops of families and rows that a tablet has yet to carry out. It
// does so as it opens, when all that it holds is older than they are, and the same
// commit records that they are done.
type erasures []*pb.Erasure

func erasuresFor(t *pb.Table, after uint64, rows table.Range) erasures {
	return slices.DeleteFunc(slices.Clone(t.Erasures), func(e *pb.Erasure) bool {
		_, overlaps := rows.Overlap(wire.ImportRange(e.GetRows()))
		return e.Version <= after || !overlaps
	})
}

func (all erasures) cover(row []byte, family string) bool {
	return slices.ContainsFunc(all, func(e *pb.Erasure) bool {
		return e.GetFamily() == family || e.GetRows() != nil && wire.ImportRange(e.GetRows()).Contains(string(row))
	})
}

// mask returns what is left of a tablet's files.
func (all erasures) mask(files []*pb.SSTable, tablet table.Range) []*pb.SSTable {
	for _, e := range all {
		var left []*pb.SSTable
		for _, f := range files {
			if e.GetRows() != nil {
				left = append(left, withoutRows(f, wire.ImportRange(e.GetRows()), tablet)...)
			} else if f = withoutFamily(f, e.GetFamily()); len(f.Families) > 0 {
				left = append(left, f)
			}
		}
		files = left
	}
	return files
}

func withoutFamily(f *pb.SSTable, family string) *pb.SSTable {
	i, has := slices.BinarySearch(f.Families, family)
	if has {
		f = proto.CloneOf(f)
		f.Partial, f.Families, f.Shares = true, slices.Delete(f.Families, i, i+1), slices.Delete(f.Shares, i, i+1)
		f.Rows = cmp.Or(f.Rows, new(pb.Range))
	}
	return f
}

func withoutRows(f *pb.SSTable, gone, tablet table.Range) (parts []*pb.SSTable) {
	if before, ok := tablet.Overlap(table.Range{End: gone.Start}); ok && gone.Start != "" {
		parts = appendWithin(parts, f, before)
	}
	if after, ok := tablet.Overlap(table.Range{Start: gone.End}); ok && gone.End != "" {
		parts = appendWithin(parts, f, after)
	}
	for _, part := range parts {
		for i := range part.Shares {
			part.Shares[i] /= int64(len(parts)) // too much, until the compaction that follows
		}
	}
	return parts
}
