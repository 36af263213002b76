// Package bugs plants, in a twin of simrun, bugs that real systems have shipped.
// Catching them is the evidence that the scenarios and checks can find anything.
//
// Each bug is a file in the directory patches, which is applied through the build
// overlay. The production code knows nothing of them. See docs/bugs.md.
package bugs

import (
	"context"
	"embed"
	"fmt"
	"io"
	"io/fs"
	"path"
	"slices"
	"strings"

	"github.com/kilnsim/kiln/internal/textfile"
	"github.com/kilnsim/kiln/internal/twin"
)

//go:embed patches/*.patch
var patches embed.FS

// A Bug is a patch that breaks Kiln in one way.
type Bug struct {
	Name        string
	Description string // what goes wrong, in one line
	Scenario    string // the built-in scenario that hunts it

	// Nearest is set if Kiln's design makes the original bug harmless. It says why,
	// and what is planted instead.
	Nearest string

	hunks []hunk
}

// Names returns the names of the bugs, sorted.
func Names() []string {
	names, _ := fs.Glob(patches, "patches/*.patch") // fails only on a bad pattern
	for i, name := range names {
		names[i] = strings.TrimSuffix(path.Base(name), ".patch")
	}
	slices.Sort(names)
	return names
}

// Find returns the bug of that name.
func Find(name string) (Bug, error) {
	text, err := patches.ReadFile("patches/" + name + ".patch")
	if err != nil {
		return Bug{}, fmt.Errorf("%q is not a planted bug; %s", name, textfile.Suggest(name, Names()))
	}
	return parse(name, string(text))
}

// Twin returns the path of a twin of simrun, built from source with b planted in it.
// If it has to be built, a line on progress says so.
func (b Bug) Twin(ctx context.Context, source fs.FS, progress io.Writer) (exe string, err error) {
	files, err := b.apply(source)
	if err != nil {
		return "", err
	}
	return twin.OfVariant(ctx, source, "./cmd/simrun", twin.Variant{Name: b.Name, Files: files}, progress)
}

// Program is Twin for any main package, on the stock runtime.
func (b Bug) Program(ctx context.Context, source fs.FS, pkg string, progress io.Writer) (exe string, err error) {
	files, err := b.apply(source)
	if err != nil {
		return "", err
	}
	return twin.OfVariant(ctx, source, pkg, twin.Variant{Name: b.Name, Files: files, Stock: true}, progress)
}

// OnlyInServers reports whether b leaves alone all the code that a client runs.
func (b Bug) OnlyInServers() bool {
	return !slices.ContainsFunc(b.hunks, func(h hunk) bool {
		return !slices.ContainsFunc([]string{"tablet/", "master/", "internal/wal/"}, func(dir string) bool { return strings.HasPrefix(h.file, dir) })
	})
}
