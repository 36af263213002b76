package twin

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/gofrs/flock"
)

// keepUnused is how long a twin stays in the cache after its last use.
const keepUnused = 48 * time.Hour

// openCache returns the cache directory, which it makes if need be.
func openCache() (cache string, err error) {
	cache = os.Getenv("KILN_CACHE")
	if cache == "" {
		if cache, err = os.UserCacheDir(); err != nil {
			return "", fmt.Errorf("%w; set KILN_CACHE to a writable directory", err)
		}
		cache = filepath.Join(cache, "kiln")
	}
	if cache, err = filepath.Abs(cache); err != nil {
		return "", err
	}
	if err := os.MkdirAll(filepath.Join(cache, "twins"), 0o700); err != nil {
		return "", fmt.Errorf("%w; set KILN_CACHE to a writable directory", err)
	}
	return cache, nil
}

// place returns the path in the cache of the twin named by key.
func place(cache string, key ...string) string {
	return filepath.Join(cache, "twins", digest(append(key, runtime.Version(), runtime.GOOS, runtime.GOARCH)...))
}

func digest(parts ...string) string {
	h := sha256.New()
	for _, p := range parts {
		fmt.Fprintf(h, "%d:%s", len(p), p)
	}
	return hex.EncodeToString(h.Sum(nil)[:10])
}

// touch reports whether exe exists, and marks it as used if the cache is writable.
func touch(exe string) bool {
	_ = os.Chtimes(exe, time.Time{}, time.Now())
	_, err := os.Stat(exe)
	return err == nil
}

// prune removes the twins that have gone unused. One that stays only costs space.
func prune(dir string) {
	entries, _ := os.ReadDir(dir)
	for _, e := range entries {
		if info, err := e.Info(); err == nil && info.Size() > 0 && time.Since(info.ModTime()) > keepUnused {
			_ = os.Remove(filepath.Join(dir, e.Name()))
		}
	}
}

func lock(ctx context.Context, path string, progress io.Writer) (unlock func(), err error) {
	l := flock.New(path + ".lock")
	locked, err := l.TryLock()
	if err == nil && !locked {
		fmt.Fprintln(progress, "kiln: waiting for another build in the same cache")
		_, err = l.TryLockContext(ctx, 50*time.Millisecond)
	}
	if err != nil && ctx.Err() != nil {
		return nil, errInterrupted
	} else if err != nil {
		return nil, fmt.Errorf("%w; set KILN_CACHE to a writable directory", err)
	}
	return func() { _ = l.Unlock() }, nil
}
