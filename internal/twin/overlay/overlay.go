// Package overlay makes the patched copy of the Go runtime that simulations
// are built with. The patch is the new files in _runtime and _sync, and the table
// in edits.go. It reaches the compiler through "go build -overlay", so nothing
// is written to GOROOT.
package overlay

import (
	"embed"
	"fmt"
	"go/version"
	"io/fs"
	"slices"
	"strings"
)

//go:embed _runtime _sync
var additions embed.FS

// Patch returns the files that differ in a simulation build, by their path
// under src, which is the GOROOT/src of the given Go version. It fails unless
// every edit finds exactly the text it expects.
func Patch(src fs.FS, goVersion string) (map[string]string, error) {
	release := version.Lang(goVersion)
	if !slices.Contains(releases, release) {
		return nil, unsupported(goVersion, "its runtime is not one that Kiln knows")
	}
	files := map[string]string{}
	names, _ := fs.Glob(additions, "*/*.go") // fails only on a bad pattern
	for _, name := range names {
		data, err := additions.ReadFile(name)
		if err != nil {
			return nil, err
		}
		files[strings.TrimPrefix(name, "_")] = string(data)
	}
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
