package engine

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/table"
)

func oneGroup(g table.Group) table.Schema {
	g.Name = table.DefaultGroup
	return table.Schema{Families: []table.Family{{Name: "f"}}, Groups: []table.Group{g}}
}

// cost returns how many reads of files a query takes, and requires it to find so many cells.
func (r *rig) cost(ctx context.Context, t *testing.T, tablet *Tablet, q query, cells int) int {
	t.Helper()
	before := r.store.reads.Load()
	if got, err := q.run(ctx, tablet); err != nil || len(got) != cells {
		t.Fatalf("%+v gave %d cells, %v; want %d", q, len(got), err, cells)
	}
	return int(r.store.reads.Load() - before)
}

func get(row string, f table.Filter) query {
	return query{Ranges: []table.Range{table.Only(row)}, Filter: f}
}

// fill makes three files. Each has every third row, with five columns.
func fill(ctx context.Context, t *testing.T, tablet *Tablet, rows int) {
	t.Helper()
	for file := range 3 {
		for i := file; i < rows; i += 3 {
			var mutations []table.Mutation
			for column := range 5 {
				mutations = append(mutations, table.Set("f", fmt.Sprint(column), make([]byte, i%40)))
			}
			testkit.Must(t, apply(ctx, tablet, key(i), mutations...))
		}
		testkit.Must(t, tablet.Flush(ctx))
	}
}

func key(i int) string { return fmt.Sprintf("\xfe%04d", i) }

func TestColdPointReadCostsOneBlockOfEachFileThatMayHaveIt(t *testing.T) {
	const rows = 300
	for _, encoding := range table.Encodings() {
		for _, bloom := range table.Blooms() {
			onServer(t, func(ctx context.Context, env nodes.Env) {
				r := newRig(oneGroup(table.Group{Encoding: encoding, Bloom: bloom, BlockSize: 512}))
				r.blockCache, r.scanCache = 0, 0
				tablet := r.start(ctx, t, env)
				fill(ctx, t, tablet, rows)
				var present, noRow, noColumn int
				for i := range rows {
					cost := r.cost(ctx, t, tablet, get(key(i), table.PassAll()), 5)
					if present += cost; cost > 3 {
						t.Fatalf("row %d cost %d reads of 3 files", i, cost)
					}
					noRow += r.cost(ctx, t, tablet, get(key(i)+"x", table.PassAll()), 0)
					noColumn += r.cost(ctx, t, tablet, get(key(i), table.Column("f", "2x")), 0)
				}
				const few = rows / 10 // a filter's false positives
				if bloom != table.NoBloom && (present > rows+few || noRow > few) || bloom == table.NoBloom && noRow < rows ||
					noColumn <= few != (bloom == table.ColumnBloom) {
					t.Errorf("%s, %s: %d reads for rows that exist, %d for absent ones, %d for absent columns", encoding, bloom, present, noRow, noColumn)
				}
			})
		}
	}
}

func TestColumnOfAWideRowCostsOneBlock(t *testing.T) {
	onServer(t, func(ctx context.Context, env nodes.Env) {
		r := newRig(oneGroup(table.Group{BlockSize: 512}))
		r.blockCache, r.scanCache = 0, 0
		tablet := r.start(ctx, t, env)
		var mutations []table.Mutation
		for i := range 400 {
			mutations = append(mutations, table.SetAt("f", key(i), 1, make([]byte, 30)), table.SetAt("f", "history", table.Timestamp(i), make([]byte, 30)))
		}
		testkit.Must(t, apply(ctx, tablet, "narrow", table.Set("f", "", nil)))
		testkit.Must(t, apply(ctx, tablet, "wide", mutations...))
		testkit.Must(t, tablet.Flush(ctx))
		filters := []table.Filter{table.Chain(table.Column("f", "history"), table.Newest(1))}
		for i := range 400 {
			filters = append(filters, table.Column("f", key(i)))
		}
		for _, f := range filters {
			if cost := r.cost(ctx, t, tablet, get("wide", f), 1); cost != 1 {
				t.Errorf("%+v cost %d reads", f, cost)
			}
		}
	})
}

func TestReadOpensOnlyTheGroupsItNeeds(t *testing.T) {
	onServer(t, func(ctx context.Context, env nodes.Env) {
		r := newRig(table.Schema{
			Families: []table.Family{{Name: "a", Group: "x"}, {Name: "b", Group: "y"}, {Name: "c"}},
			Groups:   []table.Group{{Name: "x"}, {Name: "y"}},
		})
		testkit.Must(t, apply(ctx, r.start(ctx, t, env), "r", table.Set("a", "", nil), table.Set("b", "", nil), table.Set("c", "", nil)))
		r.start(ctx, t, env) // turns the log into files
		tablet := r.start(ctx, t, env)
		for i, f := range []table.Filter{table.BlockAll(), table.Column("b", ""), table.FamilyMatches("[ab]"), table.PassAll()} {
			if r.cost(ctx, t, tablet, query{Ranges: everything.Ranges, Filter: f}, i); r.store.opens.Load() != int64(i) {
				t.Errorf("after %+v, %d files are open", f, r.store.opens.Load())
			}
		}
	})
}

func TestWhatSparesASecondRead(t *testing.T) {
	for name, c := range map[string]struct {
		blockCache, scanCache int
		inMemory              bool
		again, neighbour      int
	}{
		"nothing":     {0, 0, false, 1, 1},
		"scan cache":  {0, 1 << 20, false, 0, 1},
		"block cache": {1 << 20, 0, false, 0, 0},
		"in memory":   {0, 0, true, 0, 0},
	} {
		onServer(t, func(ctx context.Context, env nodes.Env) {
			r := newRig(oneGroup(table.Group{}))
			r.blockCache, r.scanCache = c.blockCache, c.scanCache
			tablet := r.start(ctx, t, env)
			testkit.Must(t, r.alter(oneGroup(table.Group{BlockSize: 4096}), nil, tablet))
			fill(ctx, t, tablet, 6)
			testkit.Must(t, r.alter(oneGroup(table.Group{InMemory: c.inMemory}), nil, tablet))
			cost := func(i int) int { return r.cost(ctx, t, tablet, get(key(i), table.PassAll()), 5) }
			if first, again, neighbour := cost(0), cost(0), cost(3); first != 1 || again != c.again || neighbour != c.neighbour {
				t.Errorf("%s: the reads cost %d, %d and %d", name, first, again, neighbour)
			}
			testkit.Must(t, r.alter(oneGroup(table.Group{}), nil, tablet))
			if c.inMemory && cost(0) != 1 {
				t.Error("the block stayed in memory")
			}
		})
	}
}

func TestCachesKeepToTheirSizesAndHoldBlocksEncoded(t *testing.T) {
	reads := map[table.LongMatch]int{}
	for _, pass := range table.LongMatches() {
		onServer(t, func(ctx context.Context, env nodes.Env) {
			const limit = 20_000
			r := newRig(oneGroup(table.Group{LongMatch: pass, BlockSize: 4096}))
			r.blockCache, r.scanCache = limit, limit
			tablet := r.start(ctx, t, env)
			for i := range 200 {
				testkit.Must(t, apply(ctx, tablet, key(i), table.Set("f", "", fmt.Append(nil, page, page, i, page))))
			}
			testkit.Must(t, tablet.Flush(ctx))
			for i := range 400 {
				reads[pass] += r.cost(ctx, t, tablet, get(key(i%200), table.PassAll()), 1)
				if blocks, rows := r.host.Files.Blocks.Size(), r.host.Files.Rows.Size(); max(blocks, rows) > limit || min(blocks, rows) == 0 {
					t.Fatalf("the caches hold %d and %d bytes", blocks, rows)
				}
			}
		})
	}
	if reads[table.Direct]*8 > min(reads[table.Classic], reads[table.NoLongMatch]) {
		t.Errorf("two passes over the rows cost %v reads", reads)
	}
}

// A scan that finds nothing must still say how far it has got.
func TestChoosyScanShowsProgress(t *testing.T) {
	onServer(t, func(ctx context.Context, env nodes.Env) {
		tablet := newRig(families("f")).start(ctx, t, env)
		for row := range 10 {
			var mutations []table.Mutation
			for i := range pageWork / 3 {
				mutations = append(mutations, table.Set("f", key(i), nil))
			}
			testkit.Must(t, apply(ctx, tablet, fmt.Sprint(row), mutations...))
		}
		f, _ := wire.ExportFilter(table.ValueMatches("none"))
		var got []string
		testkit.Must(t, tablet.Read(ctx, "", &pb.ReadRequest{Ranges: []*pb.Range{{}}, Filter: f, Reverse: true}, func(p *pb.Page) error {
			got = append(got, fmt.Sprint(string(p.Through), p.Last, len(p.Cells)))
			return nil
		}))
		if want := "[7false 0 4false 0 1false 0 true 0]"; fmt.Sprint(got) != want {
			t.Errorf("the pages are %v, want %s", got, want)
		}
	})
}

func TestMuchReadFilesAreMerged(t *testing.T) {
	onServer(t, func(ctx context.Context, env nodes.Env) {
		const rows = 300
		r := newRig(oneGroup(table.Group{BlockSize: 4096}))
		tablet := r.start(ctx, t, env)
		fill(ctx, t, tablet, rows)
		// A scan looks at six things for each row, and has two files too many.
		const scans = leastCost / (readCost * rows * 6 * 2)
		for _, want := range []struct{ scans, files int }{{scans, 3}, {scans, 1}} {
			for range want.scans {
				testkit.Must(t, tablet.Read(ctx, "", &pb.ReadRequest{Ranges: []*pb.Range{{}}}, func(*pb.Page) error { return nil }))
			}
			if time.Sleep(time.Minute); len(r.files(1)) != want.files {
				t.Fatalf("there are %d files, want %d", len(r.files(1)), want.files)
			}
		}
		r.cost(ctx, t, tablet, everything, 5*rows)
	})
}

// A read is held up in the middle of a row, while others pass many blocks through a small cache.
func TestBlockInUseOutlastsItsEviction(t *testing.T) {
	onServer(t, func(ctx context.Context, env nodes.Env) {
		const columns, size = 600, 4000
		r := newRig(oneGroup(table.Group{BlockSize: 16 * size}))
		r.blockCache, r.scanCache = 40*size, 0
		tablet := r.start(ctx, t, env)
		value := func(i int) []byte { return bytes.Repeat([]byte(key(i)), size/len(key(i))) }
		var mutations []table.Mutation
		for i := range columns {
			mutations = append(mutations, table.SetAt("f", key(i), 1, value(i)))
		}
		testkit.Must(t, errors.Join(apply(ctx, tablet, "wide", mutations...), tablet.Flush(ctx)))
		found := 0
		testkit.Must(t, tablet.Read(ctx, "", &pb.ReadRequest{Ranges: []*pb.Range{{}}}, func(p *pb.Page) error {
			for i := range columns {
				r.cost(ctx, t, tablet, get("wide", table.Column("f", key(i))), 1)
			}
			rows, err := wire.ParsePage(p.Cells)
			for _, row := range rows {
				for _, c := range row.Cells {
					if c.Qualifier != key(found) || !bytes.Equal(c.Value, value(found)) {
						t.Fatalf("cell %d is %q, with %.10q", found, c.Qualifier, c.Value)
					}
					found++
				}
			}
			return err
		}))
		if found != columns {
			t.Errorf("found %d cells of %d", found, columns)
		}
	})
}

func TestScanCacheTakesFewRowsOfBlocksAtHand(t *testing.T) {
	onServer(t, func(ctx context.Context, env nodes.Env) {
		const rows = 200
		r := newRig(oneGroup(table.Group{BlockSize: 1 << 20}))
		tablet := r.start(ctx, t, env)
		fill(ctx, t, tablet, rows)
		hits := func(reads int, row func(i int) int) uint64 {
			before, _ := r.host.Files.Rows.Lookups()
			for i := range reads {
				r.cost(ctx, t, tablet, get(key(row(i)), table.PassAll()), 5)
			}
			after, _ := r.host.Files.Rows.Lookups()
			return after - before
		}
		if spread, hot := hits(2*rows, func(i int) int { return i % rows }), hits(100, func(int) int { return 100 }); spread > rows/10 || hot < 60 {
			t.Errorf("two passes had %d hits, and 100 reads of one row %d", spread, hot)
		}
	})
}
