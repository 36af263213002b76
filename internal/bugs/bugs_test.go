package bugs

import (
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/kilnsim/kiln"
	"github.com/kilnsim/kiln/internal/scenarios"
	"github.com/kilnsim/kiln/internal/testkit"
)

const (
	modulePath = "github.com/kilnsim/kiln/"

	// The production code that is simulated is these, and what they import.
	clusterPackage = modulePath + "cluster"
	bucketPackage  = modulePath + "internal/bucket"
)

// A checker type-checks patched packages, which takes a small part of the time that
// compiling them does.
type checker struct {
	positions *token.FileSet
	files     map[string][]string // of each package of the production code
	compiled  types.Importer      // for those of other modules

	patched map[string]string
	checked map[string]*types.Package
}

func newChecker(t *testing.T) *checker {
	const format = `{{.ImportPath}} {{or .Export "-"}} {{join .GoFiles " "}}`
	out, err := exec.CommandContext(t.Context(), "go", "list", "-export", "-deps", "-f", format, clusterPackage, bucketPackage).Output()
	testkit.Must(t, err)
	c, exports := &checker{positions: token.NewFileSet(), files: map[string][]string{}}, map[string]string{}
	for line := range strings.Lines(string(out)) {
		words := strings.Fields(line)
		if exports[words[0]] = words[1]; strings.HasPrefix(words[0], modulePath) {
			c.files[words[0]] = words[2:]
		}
	}
	c.compiled = importer.ForCompiler(c.positions, "gc", func(pkg string) (io.ReadCloser, error) { return os.Open(exports[pkg]) })
	return c
}

// check checks all of the production code, as patched.
func (c *checker) check(patched map[string]string) error {
	c.patched, c.checked = patched, map[string]*types.Package{}
	_, err := c.Import(clusterPackage)
	if err == nil {
		_, err = c.Import(bucketPackage)
	}
	return err
}

func (c *checker) Import(pkg string) (_ *types.Package, err error) {
	if c.files[pkg] == nil {
		return c.compiled.Import(pkg)
	} else if done := c.checked[pkg]; done != nil {
		return done, nil
	}
	config := types.Config{Importer: c, IgnoreFuncBodies: true}
	var trees []*ast.File
	for _, base := range c.files[pkg] {
		name := path.Join(strings.TrimPrefix(pkg, modulePath), base)
		text, err := fs.ReadFile(kiln.Source(), name)
		if err != nil {
			return nil, err
		} else if patched, ok := c.patched[name]; ok {
			text, config.IgnoreFuncBodies = []byte(patched), false
		}
		tree, err := parser.ParseFile(c.positions, name, text, parser.SkipObjectResolution)
		if err != nil {
			return nil, err
		}
		trees = append(trees, tree)
	}
	c.checked[pkg], err = config.Check(pkg, c.positions, trees, nil)
	return c.checked[pkg], err
}

func TestEveryPatchAppliesAndTypeChecks(t *testing.T) {
	c := newChecker(t)
	for _, name := range Names() {
		t.Run(name, func(t *testing.T) {
			bug, err := Find(name)
			testkit.Must(t, err)
			if !slices.Contains(scenarios.Builtin(), bug.Scenario) {
				t.Errorf("%q is not a built-in scenario", bug.Scenario)
			}
			files, err := bug.apply(kiln.Source())
			testkit.Must(t, err)
			for file := range files {
				// A patch that reached the checks could make its own catch.
				if c.files[modulePath+path.Dir(file)] == nil {
					t.Errorf("%s is not production code", file)
				}
			}
			if testkit.Thorough() { // it takes most of the time
				testkit.Must(t, c.check(files))
			}
		})
	}
}

func TestPatchThatAppliesButDoesNotTypeCheckIsNoticed(t *testing.T) {
	const broken = "package wal\nfunc dirOf(uint64) string { return missing }"
	if err := newChecker(t).check(map[string]string{"internal/wal/wal.go": broken}); err == nil || !strings.Contains(err.Error(), "undefined: ") {
		t.Errorf("got %v", err)
	}
}

func TestDocsHaveEveryBugWithItsScenario(t *testing.T) {
	page, err := os.ReadFile("../../docs/bugs.md")
	testkit.Must(t, err)
	for _, name := range Names() {
		bug, err := Find(name)
		testkit.Must(t, err)
		if row := "| `" + name + "` | `" + bug.Scenario + "` |"; !strings.Contains(string(page), row) {
			t.Errorf("docs/bugs.md has no row that begins %s", row)
		}
	}
}

func TestFindSuggests(t *testing.T) {
	if _, err := Find("unfenced-logs"); err == nil || !strings.Contains(err.Error(), `did you mean "unfenced-log"?`) {
		t.Errorf("got %v", err)
	}
}
