package daemon_test

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/daemon"
	"github.com/kilnsim/kiln/internal/storage/watermark"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/table"
)

var newGolden = flag.String("new-golden", "", "make golden data in this new `directory`")

// TestNewDataSurvivesKills writes something in every stored form, and with -new-golden keeps it.
func TestNewDataSurvivesKills(t *testing.T) {
	t.Parallel()
	golden, ctx := t.TempDir(), patiently(t)
	dir, settings := filepath.Join(golden, "data"), filepath.Join(t.TempDir(), "settings.yaml")
	testkit.Must(t, os.WriteFile(settings, []byte("{lock_snapshot_entries: 16, collect_interval: 1h}"), 0o600))
	dev, _ := startDev(t, dir, "--settings", settings)
	c := devClient(t, dir)
	for _, encoding := range table.Encodings() {
		writeEveryFormat(t, c, encoding)
	}
	testkit.Must(t, c.CreateTable(ctx, "rules", table.Schema{Milliseconds: true, Protected: true, Families: []table.Family{
		{Name: "plain"}, {Name: "two", Retention: table.Retention{MaxVersions: 2}}, {Name: "sum", Aggregate: table.Sum},
		{Name: "private", Access: table.Access{Readers: []string{"bob"}, Admins: []string{"ada"}}},
	}}, "m"))

	// The first round goes to SSTables, the second to the log of a server that has been recovered, and the third to that of one that has not.
	for round := range 3 {
		rules, at := c.Table("rules"), table.Timestamp(1000*(round+1))
		for _, row := range []string{"\x00", "a", "b", "c", "d", "dropped", "z\xff"} {
			value := fmt.Append(nil, "round ", round)
			testkit.Must(t, rules.Apply(ctx, row, table.SetAt("plain", "p", at, value), table.SetAt("two", "t", at, value),
				table.SetAt("private", "", at, nil), table.Add("sum", "s", 0, 1)))
		}
		testkit.Must(t, errors.Join(rules.Apply(ctx, "b", table.DeleteVersion("plain", "p", at-1000)),
			rules.Apply(ctx, "c", table.DeleteFamily("two")), rules.Apply(ctx, "d", table.DeleteRow())))
		switch round {
		case 0:
			testkit.Must(t, errors.Join(rules.Flush(ctx), rules.DropRows(ctx, table.Only("dropped"))))
		case 1:
			dev.kill()
			dev, _ = startDev(t, dir, "--settings", settings)
			c = devClient(t, dir)
		}
	}
	_, err := c.Table(string(table.Trie)).CreateBackup(ctx, "kept", time.Time{})
	if testkit.Must(t, err); *newGolden != "" { // these take some seconds
		time.Sleep(2 * watermark.Window) // for the watermarks and the spare states
		eventually(t, "a snapshot", func() bool { _, err := os.Stat(filepath.Join(dir, "lock", "raft.snapshot")); return err == nil })
	}
	listed, err := contents(ctx, c)
	testkit.Must(t, err)
	dev.kill()
	exporter := copyOf(t, golden) // an export flushes the logs
	dev, _ = startDev(t, exporter)
	if launch(t, "export", filepath.Join(golden, "export"), "--dir", exporter).exit(t) != 0 {
		t.Fatal("kilnd export failed")
	}
	dev.kill()
	testkit.Must(t, errors.Join(os.WriteFile(filepath.Join(golden, "contents.txt"), []byte(listed), 0o644), os.Remove(filepath.Join(dir, daemon.DevFile))))
	if *newGolden != "" {
		testkit.Must(t, os.CopyFS(*newGolden, os.DirFS(golden)))
	}
	startDev(t, dir)
	requireWhole(t, golden, devClient(t, dir))
	requireCopies(t, golden, devClient(t, dir))
}

// writeEveryFormat makes a table with an SSTable of each long-match pass and compression.
func writeEveryFormat(t *testing.T, c *client.Client, encoding table.Encoding) {
	var schema table.Schema
	for i, pass := range table.LongMatches() {
		for j, compression := range table.Compressions() {
			name := fmt.Sprintf("%s-%s", pass, compression)
			schema.Families = append(schema.Families, table.Family{Name: name, Group: name})
			schema.Groups = append(schema.Groups, table.Group{
				Name: name, Encoding: encoding, LongMatch: pass, Compression: compression, Bloom: table.Blooms()[(i+j)%3], BlockSize: 1024,
			})
		}
	}
	ctx, tbl := patiently(t), c.Table(string(encoding))
	testkit.Must(t, c.CreateTable(ctx, string(encoding), schema))
	for i, row := range []string{"com.example", "com.example/a", "com.example/b", "org.example"} {
		var mutations []table.Mutation
		for _, f := range schema.Families {
			long := strings.Repeat("a line that repeats, so that every pass has something to gain. ", 4+i) + row
			mutations = append(mutations, table.DeleteColumn(f.Name, "gone"),
				table.SetAt(f.Name, "long", 1_700_000_000_000_000, []byte(long)), table.SetAt(f.Name, "short", table.Timestamp(i), []byte(row)))
		}
		testkit.Must(t, tbl.Apply(ctx, row, mutations...))
	}
	testkit.Must(t, tbl.Flush(ctx))
}
