package main

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
	"testing/fstest"
)

func TestEveryPackageNeedsALicense(t *testing.T) {
	root := t.TempDir()
	if err := os.CopyFS(root, fstest.MapFS{"m/LICENSE": {}, "m/a/NOTICE.txt": {}, "m/a/b/license.go": {}, "m/c/COPYING": {}, "bare/a.go": {}, "LICENSE": {}}); err != nil {
		t.Fatal(err)
	}
	if got, err := licensesOf(filepath.Join(root, "m"), filepath.Join(root, "m/a/b")); err != nil || !slices.Equal(got, []string{"a/NOTICE.txt", "LICENSE"}) {
		t.Errorf("got %q, %v", got, err)
	}
	if got, err := licensesOf(filepath.Join(root, "bare"), filepath.Join(root, "bare")); err == nil {
		t.Errorf("a module with none has %q", got)
	}
	if got, err := licensesOf(filepath.Join(root, "bare"), filepath.Join(root, "m/a")); err == nil {
		t.Errorf("a package outside its module has %q", got)
	}
}

func TestLicensesOfWhatGoVendorsAreCopied(t *testing.T) {
	to := t.TempDir()
	t.Chdir("../..")
	if err := copyLicenses(t.Context(), to, nil); err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{"go/LICENSE", "go/src/vendor/golang.org/x/text/LICENSE", "golang.org/x/text/LICENSE"} {
		if _, err := os.Stat(filepath.Join(to, name)); err != nil {
			t.Error(err)
		}
	}
}
