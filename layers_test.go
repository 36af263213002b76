package kiln_test

import (
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/kilnsim/kiln"
)

const module = "github.com/kilnsim/kiln"

// layers is the import order: a package may import its own layer and those below.
// A directory belongs to the longest entry that it is in.
var layers = []string{
	"examples", "cmd", "internal/release", "internal/cli", "internal/figure6", "internal/daemon", "internal/monitor", "internal/survey", "internal/inspect", "internal/repair",
	"internal/bugs", "internal/sweep", "internal/testkit", "internal/storetest", "internal/scenarios", ".", "simtest", "history",
	"internal/report", "internal/junit", "internal/diverge", "internal/config", "internal/certs", "internal/yamlfile",
	"faults", "internal/textfile", "internal/spell", "sim", "internal/filepattern", "internal/twin",
	// From here down is what runs in production.
	"cluster", "gateway", "internal/paper", "batch", "internal/export", "master", "tablet", "internal/storage/sstable", "internal/storage/entry", "internal/wal", "internal/storage/spare", "internal/catalog", "client", "internal/backup", "internal/wire", "internal/metadata", "internal/pb",
	"internal/codec", "table", "internal/lock", "internal/storage/watermark", "internal/bucket", "internal/record", "internal/cache", "internal/vitals", "nodes", "internal/stopwatch", "internal/backoff", "internal/probe",
	"nodes/expect", "internal/marks",
}

// outside is what production code must leave to its Env, or it could not be simulated.
var outside = []string{"os", "os/exec", "syscall", "net/http", "testing", "testing/synctest"}

func layerOf(dir string) int {
	for d := dir; ; d = path.Dir(d) {
		if d == "." && dir != "." {
			return -1
		}
		if i := slices.Index(layers, d); i >= 0 {
			return i
		}
	}
}

func violations(t *testing.T, tree fs.FS) (found []string) {
	t.Helper()
	for _, name := range sourceFiles(t, tree) {
		dir := path.Dir(name)
		layer := layerOf(dir)
		if layer < 0 {
			found = append(found, name+" is in no layer")
			continue
		}
		text, _ := fs.ReadFile(tree, name)
		file, err := parser.ParseFile(token.NewFileSet(), name, text, parser.ImportsOnly)
		if err != nil {
			t.Fatal(err)
		}
		production := layer >= layerOf("cluster") && dir != "nodes/host" && dir != "internal/bucket/s3"
		for _, spec := range file.Imports {
			imported, _ := strconv.Unquote(spec.Path.Value)
			rest, ours := strings.CutPrefix(imported, module)
			if ours && layerOf(path.Clean("."+rest)) < layer || production && slices.Contains(outside, imported) {
				found = append(found, name+" imports "+imported)
			}
		}
	}
	return found
}

// sourceFiles lists the Go files that are compiled into this module's programs.
func sourceFiles(t *testing.T, tree fs.FS) (names []string) {
	t.Helper()
	err := fs.WalkDir(tree, ".", func(name string, d fs.DirEntry, err error) error {
		if err == nil && d.IsDir() && name != "." && (name == "bench" || strings.ContainsAny(d.Name()[:1], "._")) {
			return fs.SkipDir
		}
		if strings.HasSuffix(name, ".go") && !strings.HasSuffix(name, "_test.go") {
			names = append(names, name)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return names
}

func TestImportsPointDown(t *testing.T) {
	for _, v := range violations(t, os.DirFS(".")) {
		t.Error(v)
	}
}

func TestImportsThatPointUpAreCaught(t *testing.T) {
	importing := func(path string) *fstest.MapFile {
		return &fstest.MapFile{Data: []byte(`package p; import "` + path + `"`)}
	}
	got := violations(t, fstest.MapFS{
		"client/a.go":           importing(module + "/tablet"),
		"master/fine.go":        importing(module + "/tablet"),
		"new/a.go":              importing("fmt"),
		"tablet/a.go":           importing("os"),
		"tablet/internal/b.go":  importing(module + "/sim"),
		"tablet/c_fine_test.go": importing(module + "/sim"),
	})
	want := []string{
		"client/a.go imports " + module + "/tablet", "new/a.go is in no layer",
		"tablet/a.go imports os", "tablet/internal/b.go imports " + module + "/sim",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestSourceIsComplete(t *testing.T) {
	if onDisk, embedded := sourceFiles(t, os.DirFS(".")), sourceFiles(t, kiln.Source()); !slices.Equal(onDisk, embedded) {
		t.Errorf("source.go embeds %d Go files of %d", len(embedded), len(onDisk))
	}
}
