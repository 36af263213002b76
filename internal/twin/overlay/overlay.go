// Package overlay makes the patched copy of the Go runtime that simulations
// are built with. The patch is one new file, _runtime/kilnsim.go, and the table
// in edits.go. It reaches the compiler through "go build -overlay", so nothing
// is written to GOROOT.
package overlay

import (
	_ "embed"
	"fmt"
	"go/version"
	"io/fs"
	"slices"
	"strings"
)

//go:embed _runtime/kilnsim.go
var scheduler string

// Patch returns the files that differ in a simulation build, by their path
// under src, which is the GOROOT/src of the given Go version. It fails unless
// every edit finds exactly the text it expects.
func Patch(src fs.FS, goVersion string) (map[string]string, error) {
	release := version.Lang(goVersion)
	if !slices.Contains(releases, release) {
		return nil, unsupported(goVersion, "its runtime is not one that Kiln knows")
	}
	files := map[string]string{"runtime/kilnsim.go": scheduler}
	for _, e := range edits {
		if e.only != "" && e.only != release {
			continue
		}
		text, ok := files[e.file]
		if !ok {
			data, err := fs.ReadFile(src, e.file)
			if err != nil {
				return nil, unsupported(goVersion, err.Error())
			}
			text = string(data)
		}
		if got, want := strings.Count(text, e.find), max(e.count, 1); got != want {
			return nil, unsupported(goVersion, fmt.Sprintf("%s has %q %d times, not %d", e.file, e.find, got, want))
		}
		files[e.file] = strings.ReplaceAll(text, e.find, strings.ReplaceAll(e.put, "§", e.find))
	}
	return files, nil
}

func unsupported(goVersion, why string) error {
	return fmt.Errorf("cannot simulate on %s: %s; the supported releases are %s",
		goVersion, why, strings.Join(releases, " and "))
}
