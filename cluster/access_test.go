package cluster_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes/mail"
	"github.com/kilnsim/kiln/table"
)

func (s simulated) as(user string) *client.Table {
	return client.New(client.Config{Network: s.env.Net, Lock: s.config.LockAddresses(), User: user}).Table("t")
}

// The clerk may read and write "open", and only write "secret".
func guarded(t *testing.T, test func(ctx context.Context, s simulated, boss, clerk *client.Table)) {
	t.Helper()
	config := layout(1, byName)
	config.Scripts.Enabled = true
	simulateAs(t, 1, config, func(ctx context.Context, s simulated) {
		testkit.Must(t, s.CreateTable(ctx, "t", table.Schema{Families: []table.Family{
			{Name: "open", Access: table.Access{Readers: []string{"clerk"}, Admins: []string{"boss", "clerk"}}},
			{Name: "secret", Access: table.Access{Writers: []string{"clerk"}, Admins: []string{"boss"}}},
			{Name: "wall", Access: table.Access{Readers: []string{"clerk"}, Admins: []string{"boss"}}},
		}}))
		boss := s.as("boss")
		testkit.Must(t, boss.Apply(ctx, "both", table.Set("open", "", []byte("o")), table.Set("secret", "", []byte("s")), table.Set("wall", "", []byte("w"))))
		testkit.Must(t, boss.Apply(ctx, "hidden", table.Set("secret", "", []byte("s"))))
		test(ctx, s, boss, s.as("clerk"))
	})
}

func TestHiddenFamilyLeavesNoTrace(t *testing.T) {
	guarded(t, func(ctx context.Context, _ simulated, boss, clerk *client.Table) {
		for want, f := range map[string]table.Filter{
			"ow": table.PassAll(),
			"w":  table.SkipCells(1),
			"":   table.FamilyMatches("s.*"),
			"o":  table.If(table.ValueMatches("s"), table.BlockAll(), table.FirstCells(1)),
		} {
			var got []byte
			for row, err := range clerk.Scan(ctx, table.Range{}, client.Where(f)) {
				testkit.Must(t, err)
				for _, c := range row.Cells {
					got = append(got, c.Value...)
				}
			}
			if string(got) != want {
				t.Errorf("%+v gave %q, want %q", f, got, want)
			}
		}
		if matched, err := clerk.CheckAndMutate(ctx, "hidden", table.PassAll(), nil, []table.Mutation{table.DeleteFamily("open")}); matched || err != nil {
			t.Errorf("a predicate gave %v, %v", matched, err)
		}
		for user, want := range map[*client.Table]int64{boss: 4, clerk: 2} {
			totals, err := user.RunScript(ctx, `sum("cells", len(row.cells))`, []table.Range{{}}, nil)
			if err != nil || totals["cells"][""] != want {
				t.Errorf("a script counted %+v, %v; want %d", totals, err, want)
			}
		}
		if usage, err := clerk.Usage(ctx); fmt.Sprint(slices.Sorted(maps.Keys(usage))) != "[open wall]" {
			t.Errorf("the usage is %v, %v", usage, err)
		}
	})
}

func TestEveryPathChecksItsRight(t *testing.T) {
	guarded(t, func(ctx context.Context, s simulated, boss, clerk *client.Table) {
		good, bad := table.Set("secret", "", nil), table.Set("wall", "", nil)
		widen := func(family int) func(*table.Schema) {
			return func(s *table.Schema) { s.Families[family].Access.Readers = []string{table.Everyone} }
		}
		_, named := clerk.Get(ctx, "both", client.Where(table.Column("secret", "")))
		_, stranger := s.as("").Get(ctx, "both")
		_, peek := clerk.CheckAndMutate(ctx, "both", table.Equals("secret", "", []byte("s")), []table.Mutation{good}, nil)
		_, untaken := clerk.CheckAndMutate(ctx, "both", table.PassAll(), []table.Mutation{good}, []table.Mutation{bad})
		_, readBack := clerk.Update(ctx, "both", table.Append("secret", "", nil))
		for i, err := range []error{
			named, stranger, peek, untaken, readBack,
			clerk.Apply(ctx, "both", good, bad), clerk.Apply(ctx, "both", table.DeleteRow()), clerk.Apply(ctx, "both", table.DeleteFamily("wall")),
			clerk.ApplyBatch(ctx, []client.Entry{{Row: "both", Mutations: []table.Mutation{bad}}})[0],
			clerk.Alter(ctx, widen(1)), clerk.Alter(ctx, addFamily("mine")), clerk.DropFamily(ctx, "secret"),
			clerk.DropRows(ctx, table.Range{}), clerk.Delete(ctx), clerk.Compact(ctx),
			s.Table(metadata.MetadataName).Apply(ctx, "row", table.DeleteRow()),
		} {
			if !errors.Is(err, client.ErrDenied) || errors.Is(err, client.ErrOutcomeUnknown) {
				t.Errorf("request %d gave %v", i, err)
			}
		}
		if row, err := boss.Get(ctx, "both"); len(row.Cells) != 3 {
			t.Errorf("the row is now %+v, %v", row, err)
		}

		testkit.Must(t, errors.Join(clerk.Apply(ctx, "both", good), clerk.Alter(ctx, widen(0))))
		testkit.Must(t, boss.Alter(ctx, func(s *table.Schema) { s.Families[1].Access.Writers = nil }))
		if row, err := s.as("").Get(ctx, "both"); len(row.Cells) != 1 || !errors.Is(clerk.Apply(ctx, "both", good), client.ErrDenied) {
			t.Errorf("a stranger read %+v, %v; or the clerk can still write", row, err)
		}
	})
}

func TestUsageIsCountedForEachFamily(t *testing.T) {
	config := layout(1, byName)
	config.Storage.MemtableSize, config.Storage.LogFileSize = 1<<20, 1<<20
	simulateAs(t, 1, config, func(ctx context.Context, s simulated) {
		plain := schema
		plain.Groups = []table.Group{{Name: table.DefaultGroup, Compression: table.Uncompressed}}
		testkit.Must(t, s.CreateTable(ctx, "t", plain, "b"))
		tbl := s.Table("t")
		for _, row := range []string{"a", "b"} {
			testkit.Must(t, tbl.Apply(ctx, row, table.Set("f", "", make([]byte, 45_500)), table.Set("g", "", make([]byte, 5_250))))
		}
		expect := func(want string) {
			t.Helper()
			u, err := tbl.Usage(ctx)
			if got := fmt.Sprint(u["f"].Disk/1e4, u["g"].Disk/1e4, u["f"].Memory/1e4, u["g"].Memory/1e4); got != want {
				t.Errorf("the usage is %+v, %v; want %s", u, err, want)
			}
		}
		expect("0 0 9 1")
		testkit.Must(t, tbl.Flush(ctx))
		expect("9 1 0 0")
		testkit.Must(t, tbl.Alter(ctx, func(s *table.Schema) { s.Groups[0].InMemory = true }))
		keys(ctx, t, tbl, table.Range{})
		expect("9 1 10 1") // a block of 50,750 bytes is given 57,344 by the allocator
	})
}

func TestNewTableCannotTakeTheIDOfAnother(t *testing.T) {
	guarded(t, func(ctx context.Context, s simulated, boss, _ *client.Table) {
		m := mail.NewClient(s.env.Net)
		locks := lock.NewClient(m, s.config.LockAddresses())
		file, _, err := locks.Read(ctx, metadata.TableFile("t"))
		testkit.Must(t, err)
		twin, err := metadata.ParseTable(file.Data)
		testkit.Must(t, err)
		master, _, err := locks.Read(ctx, metadata.MasterLock)
		testkit.Must(t, err)
		twin.Name, twin.Schema = "twin", wire.ExportSchema(table.Schema{Families: []table.Family{{Name: "secret"}}})
		for range 2 { // the second is a retry
			_, err = wire.CreateTable.Call(ctx, m, string(master.Data), twin)
			testkit.Must(t, err)
		}
		if row, err := s.Table("twin").Get(ctx, "hidden"); len(row.Cells) > 0 || err != nil {
			t.Errorf("the twin has %+v, %v", row, err)
		}
		testkit.Must(t, s.Table("twin").Delete(ctx))
		if row, err := boss.Get(ctx, "both"); len(row.Cells) != 3 {
			t.Errorf("the row is now %+v, %v", row, err)
		}
	})
}
