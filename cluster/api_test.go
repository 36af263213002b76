package cluster_test

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/table"
)

func TestRowOperations(t *testing.T) {
	simulate(t, 1, 2, func(ctx context.Context, s simulated) {
		testkit.Must(t, s.CreateTable(ctx, "t", schema))
		tbl := s.Table("t")
		expect := func(want string, options ...client.ReadOption) {
			t.Helper()
			row, err := tbl.Get(ctx, "r", options...)
			var got []string
			for _, c := range row.Cells {
				got = append(got, fmt.Sprintf("%s:%s@%d=%s", c.Family, c.Qualifier, c.Timestamp, c.Value))
			}
			if err != nil || strings.Join(got, " ") != want {
				t.Errorf("got %q, %v; want %q", got, err, want)
			}
		}
		swap := func(want bool, when table.Filter, m table.Mutation) {
			t.Helper()
			if got, err := tbl.CheckAndMutate(ctx, "r", when, []table.Mutation{m}, nil); got != want || err != nil {
				t.Errorf("%+v gave %v, %v", when, got, err)
			}
		}
		at := func(family string, ts table.Timestamp, value string) table.Mutation {
			return table.SetAt(family, "q", ts, []byte(value))
		}

		expect("")
		testkit.Must(t, tbl.Apply(ctx, "r", at("g", 1, "a"), at("f", 5, "b"), at("f", 9, "c"), at("f", 5, "d")))
		expect("f:q@9=c f:q@5=d g:q@1=a")
		expect("f:q@9=c g:q@1=a", client.MaxVersions(1))

		testkit.Must(t, tbl.Apply(ctx, "r", table.DeleteColumn("f", "q"), at("f", 2, "")))
		expect("f:q@2= g:q@1=a") // later, though older

		swap(false, table.Equals("f", "other", nil), table.DeleteRow())
		swap(false, table.Equals("g", "q", []byte("b")), table.DeleteRow())
		swap(true, table.Equals("f", "q", nil), table.DeleteFamily("g"))
		expect("f:q@2=")

		testkit.Must(t, tbl.Apply(ctx, "r", at("g", 1, "a"), at("g", 2, "b"), at("g", 3, "c"), at("g", 4, "d"), at("g", 5, "e"),
			table.DeleteVersion("g", "q", 4), table.DeleteVersions("g", "q", table.TimeRange{Start: 1, End: 3})))
		expect("g:q@5=e g:q@3=c", client.Where(table.FamilyMatches("g")))
		expect("g:q@3=c", client.Where(table.During(table.TimeRange{Start: 3, End: 5})), client.MaxVersions(1))

		written, err := tbl.Update(ctx, "r", table.Append("g", "q", []byte("x")), table.Append("f", "new", nil), table.Append("g", "q", []byte("y")))
		if got, _ := written.Latest("g", "q"); len(written.Cells) != 2 || string(got) != "exy" {
			t.Errorf("the updates wrote %+v, %v", written, err)
		}

		const future = 1 << 60
		testkit.Must(t, tbl.Apply(ctx, "r", at("f", future, "\x00\x00\x00\x00\x00\x00\x00\x05")))
		for _, want := range []int64{-2, -9} {
			if sum, err := tbl.Increment(ctx, "r", "f", "q", -7); sum != want || err != nil {
				t.Errorf("the sum is %d, %v; want %d", sum, err, want)
			}
		}
	})
}

func first(rows iter.Seq2[table.Row, error]) (row table.Row, err error) {
	for row, err = range rows {
		break
	}
	return row, err
}

func TestBadRequestsAreRefusedWhole(t *testing.T) {
	simulate(t, 1, 1, func(ctx context.Context, s simulated) {
		testkit.Must(t, s.CreateTable(ctx, "t", schema))
		tbl, good := s.Table("t"), table.Set("f", "q", nil)
		testkit.Must(t, tbl.Apply(ctx, "text", table.Set("f", "q", []byte("abc"))))
		_, notCounter := tbl.Increment(ctx, "text", "f", "q", 1)
		_, emptyKey := tbl.Get(ctx, "")
		_, noVersions := tbl.Get(ctx, "r", client.MaxVersions(0))
		_, backward := first(tbl.Scan(ctx, table.Range{Start: "z", End: "a"}))
		_, noFamily := tbl.Get(ctx, "r", client.Where(table.Column("h", "")))
		_, halfAnUpdate := tbl.Update(ctx, "r", table.Append("f", "q", []byte("abc")), table.Increment("f", "q", 1))
		_, tooLong := tbl.Update(ctx, "text", table.Append("f", "q", make([]byte, table.MaxValueSize-1)))
		_, untakenBranch := tbl.CheckAndMutate(ctx, "r", table.PassAll(), []table.Mutation{table.DeleteFamily("h")}, []table.Mutation{good})
		alter := func(change func(*table.Schema)) error { return tbl.Alter(ctx, change) }
		for want, errs := range map[error][]error{
			client.ErrExists: {s.CreateTable(ctx, "t", schema)},
			client.ErrNotFound: {
				noFamily, untakenBranch, tbl.DropFamily(ctx, "h"), s.Table("absent").Delete(ctx), s.Table("absent").Alter(ctx, addFamily("h")),
				tbl.Apply(ctx, "r", good, table.Set("h", "q", nil)),
				s.Table("absent").Apply(ctx, "r", good),
				tbl.Apply(ctx, "r", good, table.Set("\xff", "q", nil)),
			},
			client.ErrInvalid: {
				notCounter, emptyKey, noVersions, backward, halfAnUpdate, tooLong,
				alter(func(s *table.Schema) { s.Families = s.Families[1:] }),
				alter(func(s *table.Schema) { s.Families[0].Group = "unlisted" }),
				alter(func(s *table.Schema) { s.Families[0].Retention = table.Retention{MaxVersions: 1, MaxAge: time.Hour} }),
				alter(func(s *table.Schema) { s.Groups = []table.Group{{Name: "g", Compression: "gzip"}} }),
				tbl.Apply(ctx, "text", table.DeleteVersions("f", "q", table.TimeRange{Start: 5000, End: 2000})),
				tbl.Apply(ctx, "text", table.DeleteVersion("f", "q", table.ServerTime)),
				s.CreateTable(ctx, "../u", schema),
				s.CreateTable(ctx, ".root", schema),
				tbl.DropRows(ctx, table.Range{Start: "z", End: "a"}),
				s.CreateTable(ctx, "u", schema, "b", "a"),
				tbl.Apply(ctx, "r"),
				tbl.Apply(ctx, strings.Repeat("r", table.MaxRowKeySize+1), good),
				tbl.Apply(ctx, "r", good, table.SetAt("f", "q", -2, nil)),
				tbl.Apply(ctx, "r", good, table.Set("f", "q", make([]byte, table.MaxValueSize+1))),
				tbl.Apply(ctx, "r", good, table.Mutation{}),
				tbl.Apply(ctx, "text", table.Mutation{Kind: table.KindDeleteRow, Family: "g"}),
			},
		} {
			for i, err := range errs {
				if !errors.Is(err, want) || errors.Is(err, client.ErrOutcomeUnknown) {
					t.Errorf("request %d gave %v, want %v", i, err, want)
				}
			}
		}
		if got := keys(ctx, t, tbl, table.Range{}); !slices.Equal(got, []string{"text"}) {
			t.Errorf("the table has rows %q", got)
		}
	})
}
