// Package twin builds a program's deterministic twin: the same source and build
// flags, on the patched runtime of package overlay.
//
// Twins are kept in $KILN_CACHE, or else in "kiln" under the user's cache
// directory. Anything there may be deleted between runs.
package twin

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const notice = "kiln: building the deterministic twin of this program; the first build takes about a minute"

// OfCommand returns the path of the twin of the main package pkg, in the module
// whose files are source. If it has to be built, a line on progress says so.
func OfCommand(ctx context.Context, source fs.FS, pkg string, progress io.Writer) (string, error) {
	return OfVariant(ctx, source, pkg, Variant{}, progress)
}

// A Variant is a module with some of its files replaced.
type Variant struct {
	Name  string            // for the line on progress
	Files map[string]string // the new text, by path in the module
	Stock bool              // it is no twin, but an ordinary program on the stock runtime
}

// OfVariant is OfCommand for a variant of source. The files are replaced through
// the build overlay, so only their packages and those above are compiled again.
func OfVariant(ctx context.Context, source fs.FS, pkg string, v Variant, progress io.Writer) (string, error) {
	id, err := SourceID(source)
	if err != nil {
		return "", err
	}
	flags, line := buildFlags(ownSettings(), v.Stock), notice
	if len(v.Files) > 0 {
		line = "kiln: building the twin with " + v.Name
	}
	if v.Stock {
		line = strings.TrimSuffix("kiln: building "+filepath.Base(pkg)+" with "+v.Name, " with ")
	}
	key := []string{id, pkg, strings.Join(flags, " ")}
	for _, name := range slices.Sorted(maps.Keys(v.Files)) {
		key = append(key, name, v.Files[name])
	}
	cache, err := openCache()
	if err != nil {
		return "", err
	}
	exe := place(cache, key...)
	if touch(exe) {
		return exe, nil
	}

	// Every build unpacks to the same directory, since the go command's own
	// cache only recognises a package at the path where it last saw it.
	dir := filepath.Join(cache, "src")
	unlock, err := lock(ctx, dir, progress)
	if err != nil {
		return "", err
	}
	defer unlock()
	if touch(exe) {
		return exe, nil
	}
	fmt.Fprintln(progress, line)
	prune(filepath.Dir(exe))
	if err := errors.Join(os.RemoveAll(dir), os.CopyFS(dir, source)); err != nil {
		return "", fmt.Errorf("unpacking the source: %w", err)
	}
	partial := exe + ".partial"
	args := append([]string{"-buildvcs=false", "-o", partial}, append(flags, pkg)...)
	if err := build(ctx, cache, goCommand{dir: dir, env: []string{"GOWORK=off"}, verb: "build", args: args, files: v.Files, stock: v.Stock}); err != nil {
		return "", err
	}
	return exe, os.Rename(partial, exe)
}

// OfTest returns the path of the twin of the running test binary. The go command
// decides whether an earlier twin is still current. The twin stays as it is until
// release is called or the process is replaced.
func OfTest(ctx context.Context, coverMode string, progress io.Writer) (exe string, release func(), err error) {
	c, err := findTestCommand()
	if err != nil {
		return "", nil, err
	}
	flags := append(buildFlags(ownSettings(), false), c.flags...)
	if coverMode != "" {
		flags = append(flags, "-covermode="+coverMode)
	}
	cache, err := openCache()
	if err != nil {
		return "", nil, err
	}
	exe = place(cache, c.packageDir, strings.Join(flags, " "), c.overlay)
	if release, err = lock(ctx, exe, progress); err != nil {
		return "", nil, err
	}
	if !touch(exe) {
		fmt.Fprintln(progress, notice)
		// First builds take turns, or each of the packages that "go test ./..." starts
		// together would compile the whole standard library.
		unlock, err := lock(ctx, filepath.Join(cache, "first-build"), progress)
		if err != nil {
			release()
			return "", nil, err
		}
		defer unlock()
		prune(filepath.Dir(exe))
	}
	if err := build(ctx, cache, goCommand{dir: c.dir, overlay: c.overlay, verb: "test",
		args: append(append([]string{"-c", "-vet=off", "-o", exe}, flags...), c.pkg)}); err != nil {
		release()
		return "", nil, err
	}
	return exe, release, nil
}

// SourceID is a hash of the files in source that a build can depend on.
func SourceID(source fs.FS) (string, error) {
	var parts []string
	err := fs.WalkDir(source, ".", func(path string, d fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case d.IsDir() && d.Name() == "testdata":
			return fs.SkipDir
		case d.IsDir() || strings.HasSuffix(path, "_test.go"):
			return nil
		}
		data, err := fs.ReadFile(source, path)
		parts = append(parts, path, string(data))
		return err
	})
	return digest(parts...), err
}
