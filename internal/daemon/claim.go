package daemon

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"
)

const (
	claimFile = "IN_USE" // not LOCK, which is the directory "lock" where names ignore case

	// claimPatience lets a process that was just killed finish dying, and [Claimed] finish looking.
	claimPatience = 500 * time.Millisecond
)

// claim keeps other processes out of a directory. The claim ends with this one, however that does.
func claim(dir string) (release func(), _ error) {
	ctx, cancel := context.WithTimeout(context.Background(), claimPatience)
	defer cancel()
	lock := flock.New(filepath.Join(dir, claimFile))
	if _, err := lock.TryLockContext(ctx, claimPatience/50); errors.Is(err, context.DeadlineExceeded) {
		return nil, fmt.Errorf("%s is in use by another kilnd", dir)
	} else if err != nil {
		return nil, fmt.Errorf("locking %s: %w", dir, err)
	}
	return func() { _ = lock.Close() }, nil
}

// Claimed reports whether a kilnd may be running on a directory.
func Claimed(dir string) bool {
	lock := flock.New(filepath.Join(dir, claimFile), flock.SetFlag(os.O_RDONLY))
	defer func() { _ = lock.Close() }()
	free, err := lock.TryRLock()
	return !free && !errors.Is(err, os.ErrNotExist)
}
