package cluster_test

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/table"
)

func TestScansCrossPagesAndTablets(t *testing.T) {
	simulate(t, 1, 2, func(ctx context.Context, s simulated) {
		longest := strings.Repeat("z", table.MaxRowKeySize)
		rows := []string{"\x00", "a", "k2", "k2\x00", "k29", "k299", "k2999", "k3", "k4", longest, "\xff"}
		testkit.Must(t, s.CreateTable(ctx, "t", schema, "b", "c", "d", "e", "f", "g", "h", "i", "j", "k2\x00", longest))
		for _, row := range rows {
			testkit.Must(t, s.Table("t").Apply(ctx, row, table.Set("f", "", make([]byte, 150<<10))))
		}
		many := make([]table.Range, 20_000) // more than one request takes
		for i := range many {
			many[i] = table.Only(fmt.Sprint("k", i))
		}
		for _, set := range [][]table.Range{
			{{}}, {{Start: "k29995"}}, {{End: "k2\x00"}}, {{End: "k2\x00\x00"}}, {{Start: "b", End: "k29"}}, {{Start: "k2", End: "k2"}}, {table.Only(longest)},
			{{Start: "k3"}, table.Only("a"), table.WithPrefix("k29"), table.Only("k299"), table.Only("a"), {Start: "k4", End: "l"}}, many, nil,
		} {
			want := slices.DeleteFunc(slices.Clone(rows), func(row string) bool {
				return !slices.ContainsFunc(set, func(r table.Range) bool { return r.Contains(row) })
			})
			for _, options := range [][]client.ReadOption{nil, {client.Reverse()}} {
				tbl := s.config.Client(s.env.Net).Table("t") // which has yet to find the tablets
				if got := keysIn(ctx, t, tbl, set, options...); !slices.Equal(got, want) {
					t.Errorf("%.9q gave %.9q, want %.9q", set[:min(len(set), 9)], got, want)
				}
				if got := keysIn(ctx, t, tbl, set, append(options, client.MaxRows(4))...); !slices.Equal(got, want[:min(4, len(want))]) {
					t.Errorf("the first four of %.9q are %.9q", want, got)
				}
				slices.Reverse(want)
			}
		}
	})
}

func TestRowLargerThanAMessageComesWhole(t *testing.T) {
	testkit.Long(t)
	simulate(t, 1, 1, func(ctx context.Context, s simulated) {
		testkit.Must(t, s.CreateTable(ctx, "t", schema))
		tbl, value := s.Table("t"), bytes.Repeat([]byte("0123456789"), 100_000)
		testkit.Must(t, tbl.Apply(ctx, "r", table.Set("f", "", value)))
		row, err := tbl.Get(ctx, "r", client.Where(table.Interleave(slices.Repeat([]table.Filter{table.PassAll()}, 70)...)))
		if err != nil || len(row.Cells) != 70 || slices.ContainsFunc(row.Cells, func(c table.Cell) bool { return !bytes.Equal(c.Value, value) }) {
			t.Errorf("got %d cells, %v", len(row.Cells), err)
		}
	})
}

// The rows span pages, so the server dies in the middle of one.
func TestScanGoesOnAfterItsServerDies(t *testing.T) {
	for seed, options := range [][]client.ReadOption{nil, {client.Reverse()}} {
		simulate(t, uint64(seed), 1, func(ctx context.Context, s simulated) {
			testkit.Must(t, s.CreateTable(ctx, "t", schema))
			var want, got []string
			for i := range 20 {
				want = append(want, fmt.Sprintf("%02d", i))
				value := make([]byte, 600<<10)
				testkit.Must(t, s.Table("t").Apply(ctx, want[i], table.Set("f", "a", value), table.Set("f", "b", value), table.Set("g", "", nil)))
			}
			for row, err := range s.Table("t").Scan(ctx, table.Range{}, options...) {
				if got = append(got, row.Key); err != nil || len(row.Cells) != 3 {
					t.Fatalf("row %q has %d cells, %v", row.Key, len(row.Cells), err)
				}
				if server := s.nodes[cluster.Tablet][0]; len(got) == 2 {
					server.PowerOff()
					time.AfterFunc(time.Second, func() { server.Restart() })
				}
			}
			if options != nil {
				slices.Reverse(want)
			}
			if !slices.Equal(got, want) {
				t.Errorf("got %q", got)
			}
		})
	}
}
