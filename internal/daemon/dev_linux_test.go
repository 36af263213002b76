package daemon_test

import (
	"cmp"
	"errors"
	"flag"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/kilnsim/kiln/internal/testkit"
)

// busySettings returns the flags that keep a kilnd dev flushing, compacting, splitting and collecting.
func busySettings(t *testing.T) []string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "settings.yaml")
	text := "{memtable_size: 32KiB, log_file_size: 64KiB, max_files: 3, split_size: 64KiB, round_interval: 200ms, collect_interval: 200ms}"
	testkit.Must(t, os.WriteFile(path, []byte(text), 0o600))
	return []string{"--settings", path}
}

func TestKilledDevLosesNoAcknowledgedWrite(t *testing.T) {
	t.Parallel()
	dir, flags, l := t.TempDir(), busySettings(t), &ledger{rows: map[string]bool{}}
	for kills := 0; ; kills++ {
		dev, address := startDev(t, dir, flags...)
		a := plainAPI(t, address)
		if kills == 0 {
			testkit.Must(t, a.create(patiently(t), "t"))
		}
		if l.audit(t, a); kills == testkit.Depth(6, 20) {
			t.Logf("%d writes were acknowledged", l.acked)
			return
		}
		stop := l.write(t.Context(), a, 16)
		l.awaitWrites(t, 100+rand.IntN(1000))
		dev.kill()
		stop()
		if kills%4 == 0 { // and once more, while it recovers
			dev = launch(t, append([]string{"dev", "--dir", dir, "--listen", "127.0.0.1:0"}, flags...)...)
			time.Sleep(rand.N(200 * time.Millisecond))
			dev.kill()
		}
	}
}

var smallDisk = flag.String("small-disk", "", "a `directory` on a file system that the test may fill")

// exhaust leaves a process no room to write. Without -small-disk it limits the size of
// the process's files to nothing, which any user may do.
func exhaust(t *testing.T, p *process) (free func()) {
	t.Helper()
	if *smallDisk == "" {
		limit := func(size uint64) {
			testkit.Must(t, unix.Prlimit(p.cmd.Process.Pid, unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: size, Max: unix.RLIM_INFINITY}, nil))
		}
		limit(0)
		return func() { limit(unix.RLIM_INFINITY) }
	}
	ballast, err := os.CreateTemp(*smallDisk, "ballast")
	testkit.Must(t, err)
	go func() { // it also takes whatever room the process frees
		for page := make([]byte, 4096); ; {
			if _, err := ballast.Write(page); errors.Is(err, syscall.ENOSPC) {
				time.Sleep(time.Millisecond)
			} else if err != nil {
				return
			}
		}
	}()
	return func() { testkit.Must(t, errors.Join(ballast.Close(), os.Remove(ballast.Name()))) }
}

func TestFullDiskGivesErrorsUntilThereIsRoom(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	dir, flags, l := cmp.Or(*smallDisk, t.TempDir()), busySettings(t), &ledger{rows: map[string]bool{}}
	dev, address := startDev(t, dir, flags...)
	a := plainAPI(t, address)
	testkit.Must(t, a.create(patiently(t), "t"))
	stop := l.write(t.Context(), a, 16)
	l.awaitWrites(t, 1000)

	free := exhaust(t, dev)
	eventually(t, "every writer to get an error", func() bool { _, failures := l.counts(); return len(failures) >= 16 })
	_, failures := l.counts()
	if all := errors.Join(failures...).Error(); !regexp.MustCompile("no space left|file too large").MatchString(all) {
		t.Errorf("no error names the cause: %s", all)
	}
	free()

	l.awaitWrites(t, 1000)
	stop()
	l.audit(t, a)
	dev.kill()
	_, address = startDev(t, dir, flags...)
	l.audit(t, plainAPI(t, address))
}

func TestDevKeepsToItsOwnDirectory(t *testing.T) {
	t.Parallel()
	dir, others := t.TempDir(), t.TempDir()
	dev, address := startDev(t, dir)
	refuses(t, 1, "in use by another kilnd", "dev", "--dir", dir, "--listen", "127.0.0.1:0")
	refuses(t, 1, "address already in use", "dev", "--dir", t.TempDir(), "--listen", address)
	testkit.Must(t, os.WriteFile(filepath.Join(others, "cluster.yaml"), []byte("mine"), 0o600))
	refuses(t, 1, "was not made by kilnd dev", "dev", "--dir", others, "--listen", "127.0.0.1:0")

	_, beside := startDev(t, t.TempDir())
	testkit.Must(t, errors.Join(plainAPI(t, address).create(patiently(t), "t"), plainAPI(t, beside).create(patiently(t), "t")))
	dev.terminate(t)

	testkit.Must(t, os.RemoveAll(filepath.Join(dir, "lock")))
	refuses(t, 1, "the lock service is new", "dev", "--dir", dir, "--listen", "127.0.0.1:0")
}
