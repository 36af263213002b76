package inspect_test

import (
	"context"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/config"
	"github.com/kilnsim/kiln/internal/daemon"
	"github.com/kilnsim/kiln/internal/inspect"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/storage/watermark"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/master"
	"github.com/kilnsim/kiln/nodes/host"
	"github.com/kilnsim/kiln/table"
	"github.com/kilnsim/kiln/tablet"
)

// withCluster runs a real one on a directory. It collects nothing, and rolls its log often.
func withCluster(t *testing.T, dir string, use func(context.Context, *client.Client)) {
	t.Helper()
	ctx, stop := context.WithTimeout(t.Context(), 2*time.Minute)
	defer stop()
	dev := daemon.Dev{Options: daemon.Options{Log: slog.New(slog.DiscardHandler)}, Dir: dir, Listen: "127.0.0.1:0", Settings: cluster.Config{
		Storage: tablet.Storage{LogFileSize: 4 << 10, MaxLogFiles: 100, BlockSize: 256}, Upkeep: master.Upkeep{CollectInterval: time.Hour}, LockSnapshotEntries: 8,
	}}
	used := false
	testkit.Must(t, dev.Run(ctx, func(f *config.File) {
		defer stop()
		c := f.Cluster().Client(host.Network())
		defer c.Close()
		use(ctx, c)
		used = true
	}))
	if !used {
		t.Fatal("the cluster never served")
	}
}

const rowCount = 60

func valueOf(i int) string { return strings.Repeat(fmt.Sprint(i, "."), 40) }

func write(ctx context.Context, t *testing.T, c *client.Client, from, to int) {
	for i := from; i < to; i++ {
		testkit.Must(t, c.Table("t").Apply(ctx, fmt.Sprintf("%c%02d", 'a'+i%26, i), table.Set("f", "q", []byte(valueOf(i)))))
	}
}

// crashed returns the files of a cluster that has crashed twice. Its rows are in SSTables and in
// the last log, and so are the states of its tablets.
func crashed(t *testing.T) (dir string) {
	first := t.TempDir()
	var second string
	withCluster(t, first, func(ctx context.Context, c *client.Client) {
		testkit.Must(t, c.CreateTable(ctx, "t", table.Schema{Families: []table.Family{{Name: "f"}}}, "m"))
		write(ctx, t, c, 0, 20)
		second = crash(t, first)
	})
	withCluster(t, second, func(ctx context.Context, c *client.Client) {
		write(ctx, t, c, 20, 30)
		testkit.Must(t, c.Table(metadata.MetadataName).Flush(ctx))
		testkit.Must(t, c.Table("t").Flush(ctx))
		write(ctx, t, c, 30, rowCount)
		time.Sleep(2 * watermark.Window) // for the watermarks and the spare states
		dir = crash(t, second)
	})
	return dir
}

// crash copies the directory of a running cluster, at a moment when no write is under way.
func crash(t *testing.T, dir string) string {
	t.Helper()
	for range 100 {
		copied := filepath.Join(t.TempDir(), "copy")
		if os.CopyFS(copied, os.DirFS(dir)) == nil {
			if summary, _ := look(t, copied); summary.Sound() && summary.Files[inspect.Torn] == 0 {
				return copied
			}
		}
		time.Sleep(50 * time.Millisecond)
	}
	summary, files := look(t, dir)
	t.Fatalf("a healthy cluster never passed: %+v\n%+v", summary, files)
	return ""
}

func clone(t *testing.T, dir string) string {
	copied := filepath.Join(t.TempDir(), "copy")
	testkit.Must(t, os.CopyFS(copied, os.DirFS(dir)))
	return copied
}

func look(t *testing.T, paths ...string) (inspect.Summary, map[string]inspect.File) {
	t.Helper()
	return lookWith(t, new(inspect.Inspection), paths...)
}

func lookWith(t *testing.T, in *inspect.Inspection, paths ...string) (inspect.Summary, map[string]inspect.File) {
	t.Helper()
	files := map[string]inspect.File{}
	in.OnFile = func(f inspect.File) { files[f.Path] = f }
	for _, path := range paths {
		testkit.Must(t, in.AddPath(path))
	}
	summary, err := in.Run(t.Context())
	testkit.Must(t, err)
	return summary, files
}

// contents returns Kiln's files under a directory, by their names from there.
func contents(t *testing.T, dir string) map[string][]byte {
	files := map[string][]byte{}
	testkit.Must(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, d fs.DirEntry, err error) error {
		if err == nil && !d.IsDir() && d.Name() != "IN_USE" && d.Name() != daemon.DevFile && !strings.HasSuffix(name, ".tmp") {
			files[name], err = os.ReadFile(filepath.Join(dir, name))
		}
		return err
	}))
	return files
}
