package report

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

func TestAPageThatDoesNotFitLeavesNoFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "report.html")
	if err := os.Symlink("/dev/full", path); err != nil {
		t.Fatal(err)
	}
	err := Save(path, []byte("page"))
	if _, left := os.Lstat(path); !errors.Is(err, syscall.ENOSPC) || !errors.Is(left, fs.ErrNotExist) {
		t.Errorf("got %v, and then %v", err, left)
	}
}
