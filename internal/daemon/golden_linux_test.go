package daemon_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/config"
	"github.com/kilnsim/kiln/internal/daemon"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes/host"
	"github.com/kilnsim/kiln/table"
)

// Each of these has the data of a kilnd dev that was killed, and a list of what was in it. None may ever change.
const goldenDirs = "../../testdata/format-*"

func glob(t *testing.T, pattern string) []string {
	t.Helper()
	paths, err := filepath.Glob(pattern)
	if err != nil || len(paths) == 0 {
		t.Fatalf("nothing matches %s: %v", pattern, err)
	}
	return paths
}

func copyOf(t *testing.T, golden string) string {
	t.Helper()
	dir := t.TempDir()
	testkit.Must(t, os.CopyFS(dir, os.DirFS(filepath.Join(golden, "data"))))
	return dir
}

func devClient(t *testing.T, dir string) *client.Client {
	t.Helper()
	f, err := config.Load(filepath.Join(dir, daemon.DevFile))
	testkit.Must(t, err)
	c := client.New(client.Config{Network: host.Network(), Lock: f.Cluster().LockAddresses(), User: "ada"})
	t.Cleanup(c.Close)
	return c
}

// contents lists every table's schema and cells. It also reads each row alone, and so through the Bloom filters.
func contents(ctx context.Context, c *client.Client) (string, error) {
	var b strings.Builder
	names, err := c.Tables(ctx)
	if err != nil {
		return "", err
	}
	for _, name := range names {
		schema, err := c.Table(name).Schema(ctx)
		if err != nil {
			return "", err
		}
		fmt.Fprintln(&b, "table", name, schema.Milliseconds, schema.Protected)
		for _, g := range schema.Groups {
			fmt.Fprintln(&b, "group", g.Name, g.Encoding, g.LongMatch, g.Compression, g.Bloom, g.BlockSize, g.MaxFiles, g.InMemory)
		}
		for _, f := range schema.Families {
			fmt.Fprintln(&b, "family", f.Name, f.Group, f.Retention.MaxVersions, f.Access.Readers, f.Access.Writers, f.Access.Admins, f.Aggregate)
		}
		for row, err := range c.Table(name).Scan(ctx, table.Range{}) {
			if err != nil {
				return "", err
			}
			if alone, err := c.Table(name).Get(ctx, row.Key); err != nil || cellsOf(alone) != cellsOf(row) {
				return "", fmt.Errorf("row %q of %s differs when it is read alone: %w", row.Key, name, err)
			}
			b.WriteString(cellsOf(row))
		}
	}
	return b.String(), nil
}

// cellsOf has a line for each cell, in which a long value is its length and its checksum.
func cellsOf(row table.Row) string {
	var b strings.Builder
	for _, c := range row.Cells {
		value := fmt.Sprintf("%q", c.Value)
		if len(c.Value) > 16 {
			value = fmt.Sprintf("%d/%08x", len(c.Value), crc32.ChecksumIEEE(c.Value))
		}
		fmt.Fprintf(&b, "%q %s:%s @%d %s\n", row.Key, c.Family, c.Qualifier, c.Timestamp, value)
	}
	return b.String()
}

func requireWhole(t *testing.T, golden string, c *client.Client) {
	t.Helper()
	want, err := os.ReadFile(filepath.Join(golden, "contents.txt"))
	testkit.Must(t, err)
	got, err := contents(patiently(t), c)
	testkit.Must(t, err)
	gotLines, wantLines := strings.Split(got, "\n"), strings.Split(string(want), "\n")
	for i := range min(len(gotLines), len(wantLines)) {
		if gotLines[i] != wantLines[i] {
			t.Fatalf("line %d of the contents is %q, want %q", i+1, gotLines[i], wantLines[i])
		}
	}
}

func TestReleasedDataOpensWhole(t *testing.T) {
	t.Parallel()
	for _, golden := range glob(t, goldenDirs) {
		dir := copyOf(t, golden)
		if launch(t, "inspect", "--dir", dir).exit(t) != 0 {
			t.Fatalf("kilnd inspect finds fault with %s", golden)
		}
		dev, _ := startDev(t, dir)
		c := devClient(t, dir)
		requireWhole(t, golden, c)

		names, err := c.Tables(patiently(t))
		testkit.Must(t, err)
		for _, name := range names {
			testkit.Must(t, c.Table(name).Compact(patiently(t)))
		}
		dev.kill()
		startDev(t, dir)
		requireWhole(t, golden, devClient(t, dir))
		if filepath.Base(golden) != "format-1" {
			requireCopies(t, golden, devClient(t, dir))
		}
	}
}

// requireCopies puts a table back from the golden data's backup, and imports its export into a new cluster.
func requireCopies(t *testing.T, golden string, c *client.Client) {
	t.Helper()
	ctx := patiently(t)
	backup, err := c.Backup(ctx, "kept")
	testkit.Must(t, err)
	testkit.Must(t, c.Table(backup.Table).Delete(ctx))
	testkit.Must(t, c.RestoreBackup(ctx, backup.Name, backup.Table, client.RestoreOptions{}))
	requireWhole(t, golden, c)

	dir := t.TempDir()
	startDev(t, dir)
	if launch(t, "import", filepath.Join(golden, "export"), "--dir", dir).exit(t) != 0 {
		t.Fatal("kilnd import failed")
	}
	requireWhole(t, golden, devClient(t, dir))
}

// newerRecord gives the first record of a file the next version, with the checksum that docs/formats.md prescribes.
func newerRecord(name string, data []byte) {
	data[4]++
	covered := slices.Concat([]byte(name), make([]byte, 8), data[4:17])
	binary.LittleEndian.PutUint32(data, crc32.Checksum(covered, crc32.MakeTable(crc32.Castagnoli)))
}

func newerSSTable(_ string, data []byte) {
	version := data[len(data)-len("KilnSST\n")-2:]
	version[0]++
	version[1] = ^version[0]
}

func TestNewerStoreIsRefusedAtOnce(t *testing.T) {
	t.Parallel()
	dir := copyOf(t, glob(t, goldenDirs)[0])
	testkit.Must(t, os.WriteFile(filepath.Join(dir, "store", "FORMAT"), []byte("3\n"), 0o600))
	logs := glob(t, dir+"/store/logs/*/*")
	refuses(t, 1, `FORMAT says "3"; this build reads only 1 and 2`, "dev", "--dir", dir, "--listen", "127.0.0.1:0")
	if now := glob(t, dir+"/store/logs/*/*"); !slices.Equal(logs, now) {
		t.Errorf("the logs were %q, and are %q", logs, now)
	}
}

func TestNewerFilesAreRefusedAndKept(t *testing.T) {
	t.Parallel()
	for pattern, change := range map[string]func(name string, data []byte){
		"lock/raft.log": newerRecord, "lock/raft.snapshot": newerRecord, "store/logs/*/*.log": newerRecord, "store/sstables/*/*.sst": newerSSTable,
	} {
		t.Run(filepath.Base(pattern), func(t *testing.T) {
			t.Parallel()
			golden := glob(t, goldenDirs)[0]
			dir, originals, newer := copyOf(t, golden), map[string][]byte{}, map[string][]byte{}
			for _, path := range glob(t, filepath.Join(dir, pattern)) {
				data, err := os.ReadFile(path)
				testkit.Must(t, err)
				originals[path] = slices.Clone(data)
				_, name, _ := strings.Cut(strings.TrimPrefix(path, dir+"/"), "/")
				change(name, data)
				newer[path] = data
				testkit.Must(t, os.WriteFile(path, data, 0o600))
			}
			const refusal = "format 2; this build reads only 1"
			refuses(t, 1, refusal, "inspect", "--dir", dir)
			dev := launch(t, "dev", "--dir", dir, "--listen", "127.0.0.1:0")
			eventually(t, "the refusal", func() bool { return strings.Contains(dev.String(), refusal) })
			if dev.kill(); readyLine.MatchString(dev.String()) {
				t.Error("it served all the same")
			}

			for path, data := range originals {
				if kept, err := os.ReadFile(path); err != nil || !bytes.Equal(kept, newer[path]) {
					t.Errorf("%s was not kept as it was: %v", path, err)
				}
				testkit.Must(t, os.WriteFile(path, data, 0o600))
			}
			startDev(t, dir)
			requireWhole(t, golden, devClient(t, dir))
		})
	}
}
