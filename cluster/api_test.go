package cluster_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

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
		swap := func(want bool, when table.Condition, m table.Mutation) {
			t.Helper()
			if got, err := tbl.CheckAndMutate(ctx, "r", when, m); got != want || err != nil {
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

		swap(false, table.Absent("f", "q"), table.DeleteRow())
		swap(false, table.Equals("f", "other", nil), table.DeleteRow())
		swap(false, table.Equals("g", "q", []byte("b")), table.DeleteRow())
		swap(true, table.Equals("f", "q", nil), table.DeleteFamily("g"))
		expect("f:q@2=")

		const future = 1 << 60
		testkit.Must(t, tbl.Apply(ctx, "r", at("f", future, "\x00\x00\x00\x00\x00\x00\x00\x05")))
		for _, want := range []int64{-2, -9} {
			if sum, err := tbl.Increment(ctx, "r", "f", "q", -7); sum != want || err != nil {
				t.Errorf("the sum is %d, %v; want %d", sum, err, want)
			}
		}
	})
}

func TestScansCrossPagesAndTablets(t *testing.T) {
	simulate(t, 1, 2, func(ctx context.Context, s simulated) {
		longest := strings.Repeat("z", table.MaxRowKeySize)
		rows := []string{"\x00", "a", "k2", "k2\x00", "k29", "k299", "k3", longest, "\xff"}
		testkit.Must(t, s.CreateTable(ctx, "t", schema, "b", "c", "d", "e", "f", "g", "h", "i", "j", "k2\x00", longest))
		tbl := s.Table("t")
		for _, row := range rows {
			testkit.Must(t, tbl.Apply(ctx, row, table.Set("f", "", make([]byte, 150<<10))))
		}
		for _, r := range []table.Range{{}, {Start: "k29995"}, {End: "k2\x00"}, {Start: "b", End: "k29"}, {Start: "k2", End: "k2"}, table.SingleRow(longest)} {
			want := slices.DeleteFunc(slices.Clone(rows), func(row string) bool { return !r.Contains(row) })
			if got := keys(ctx, t, tbl, r); !slices.Equal(got, want) {
				t.Errorf("%.9q gave %.9q", r, got)
			}
		}
		if got := keys(ctx, t, tbl, table.Range{}, client.MaxRows(4)); !slices.Equal(got, rows[:4]) {
			t.Errorf("the first four are %.9q", got)
		}
	})
}

func TestBadRequestsAreRefusedWhole(t *testing.T) {
	simulate(t, 1, 1, func(ctx context.Context, s simulated) {
		testkit.Must(t, s.CreateTable(ctx, "t", schema))
		tbl, good := s.Table("t"), table.Set("f", "q", nil)
		testkit.Must(t, tbl.Apply(ctx, "text", table.Set("f", "q", []byte("abc"))))
		_, notCounter := tbl.Increment(ctx, "text", "f", "q", 1)
		_, emptyKey := tbl.Get(ctx, "")
		_, noVersions := tbl.Get(ctx, "r", client.MaxVersions(0))
		for want, errs := range map[error][]error{
			client.ErrExists: {s.CreateTable(ctx, "t", schema)},
			client.ErrNotFound: {
				s.Table("absent").Apply(ctx, "r", good),
				tbl.Apply(ctx, "r", good, table.Set("\xff", "q", nil)),
			},
			client.ErrInvalid: {
				notCounter, emptyKey, noVersions,
				s.CreateTable(ctx, "../u", schema),
				s.CreateTable(ctx, ".root", schema),
				s.CreateTable(ctx, "u", table.Schema{}),
				s.CreateTable(ctx, "u", schema, "b", "a"),
				tbl.Apply(ctx, "r"),
				tbl.Apply(ctx, strings.Repeat("r", table.MaxRowKeySize+1), good),
				tbl.Apply(ctx, "r", good, table.SetAt("f", "q", -2, nil)),
				tbl.Apply(ctx, "r", good, table.Set("f", "q", make([]byte, table.MaxWriteSize))),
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
