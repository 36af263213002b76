package raftstore_test

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/kilnsim/kiln/internal/lock/internal/raftstore"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/host"
)

func newDisk(t *testing.T) (disk nodes.FS, dir string) {
	t.Helper()
	dir = t.TempDir()
	env, err := host.New(host.Config{Name: "a", DiskDir: dir, StoreDir: dir})
	testkit.Must(t, err)
	return env.Disk, dir
}

func openLog(disk nodes.FS) (*raftstore.Log, error) {
	return raftstore.OpenLog(disk, func(l *raftstore.Log) error { return l.SetUint64([]byte("term"), 1) }, func(error) {})
}

func TestLogSurvivesReopening(t *testing.T) {
	disk, _ := newDisk(t)
	l, err := openLog(disk)
	testkit.Must(t, err)
	store := func(from, to uint64) {
		for i := from; i <= to; i++ {
			testkit.Must(t, l.StoreLog(&raft.Log{Index: i, Term: 7, Data: []byte{byte(i)}}))
		}
	}
	expect := func(wantFirst, wantLast uint64) {
		t.Helper()
		testkit.Must(t, l.Close())
		l, err = openLog(disk)
		testkit.Must(t, err)
		first, _ := l.FirstIndex()
		last, _ := l.LastIndex()
		var e raft.Log
		if err := l.GetLog(last, &e); first != wantFirst || last != wantLast || err != nil || e.Term != 7 || e.Data[0] != byte(last) {
			t.Fatalf("the log runs from %d to %d, and ends with %+v, %v", first, last, e, err)
		}
		if err := l.GetLog(first-1, &e); !errors.Is(err, raft.ErrLogNotFound) {
			t.Fatalf("before the first entry: %v", err)
		}
	}
	testkit.Must(t, l.SetUint64([]byte("term"), 7))
	store(1, 10)
	expect(1, 10)
	testkit.Must(t, errors.Join(l.DeleteRange(1, 3), l.DeleteRange(9, 10)))
	expect(4, 8)
	store(20, 21) // as after a snapshot is installed
	expect(20, 21)

	term, _ := l.GetUint64([]byte("term"))
	if _, err := l.Get([]byte("vote")); term != 7 || err == nil || err.Error() != "not found" {
		t.Errorf("term %d, and a missing key gives %v", term, err)
	}
	testkit.Must(t, l.Close())
}

func save(s *raftstore.Snapshots, index uint64, state string) error {
	sink, err := s.Create(1, index, 1, raft.Configuration{}, 1, nil)
	if err == nil {
		_, err = io.WriteString(sink, state)
	}
	return errors.Join(err, sink.Close())
}

func TestSnapshotsNeverGoBack(t *testing.T) {
	disk, _ := newDisk(t)
	s, err := raftstore.OpenSnapshots(disk)
	testkit.Must(t, err)
	testkit.Must(t, save(s, 10, "new"))
	if save(s, 9, "old") == nil {
		t.Error("an older snapshot was saved")
	}
	s, err = raftstore.OpenSnapshots(disk)
	testkit.Must(t, err)
	list, _ := s.List()
	meta, r, err := s.Open(list[0].ID)
	testkit.Must(t, err)
	if state, _ := io.ReadAll(r); meta.Index != 10 || string(state) != "new" {
		t.Errorf("found %q at %d", state, meta.Index)
	}
}

func TestDamageIsNotMistakenForANewReplica(t *testing.T) {
	disk, dir := newDisk(t)
	for _, name := range []string{"raft.log", "raft.snapshot"} {
		testkit.Must(t, os.WriteFile(filepath.Join(dir, name), []byte("damaged beyond any reading"), 0o600))
	}
	_, logErr := openLog(disk)
	_, snapshotErr := raftstore.OpenSnapshots(disk)
	for _, err := range []error{logErr, snapshotErr} {
		if !nodes.IsCorruption(err) {
			t.Errorf("got %v", err)
		}
	}
}

func TestLogIsAnchoredToTheSnapshot(t *testing.T) {
	for _, c := range []struct {
		name       string
		last, term uint64 // of the log, when a snapshot up to index 5 of term 1 comes
		kind       raft.LogType
		reopen     bool
		wantLast   uint64
	}{
		{"a short log is discarded", 3, 1, raft.LogCommand, false, 5},
		{"one that agrees is kept", 8, 1, raft.LogCommand, false, 8},
		{"but its later membership must be found again", 8, 1, raft.LogConfiguration, true, 8},
		{"one that contradicts is discarded", 8, 2, raft.LogCommand, true, 5},
	} {
		disk, _ := newDisk(t)
		var reopen bool
		attach := func() (*raftstore.Log, *raftstore.Snapshots) {
			l, err := raftstore.OpenLog(disk, func(*raftstore.Log) error { return nil }, func(err error) { reopen = errors.Is(err, raftstore.ErrReopen) })
			testkit.Must(t, err)
			s, err := raftstore.OpenSnapshots(disk)
			testkit.Must(t, err)
			testkit.Must(t, s.Attach(l))
			return l, s
		}
		l, s := attach()
		for i := range c.last {
			testkit.Must(t, l.StoreLog(&raft.Log{Index: i + 1, Term: c.term, Type: c.kind}))
		}
		if err := save(s, 5, "state"); reopen != c.reopen || (err != nil) != (c.term != 1) {
			t.Errorf("%s: saving gave %v; reopen: %v", c.name, err, reopen)
		}
		// Raft would panic if it could not do this while it waits to be restarted.
		testkit.Must(t, l.SetUint64([]byte("term"), 9))
		if c.term != 1 && l.StoreLog(&raft.Log{Index: 9, Term: 9}) == nil {
			t.Errorf("%s: the log took another entry", c.name)
		}
		if reopen {
			testkit.Must(t, l.Close())
			l, _ = attach()
		}
		testkit.Must(t, l.DeleteRange(1, 5))
		var anchor raft.Log
		if last, _ := l.LastIndex(); l.GetLog(5, &anchor) != nil || anchor.Term != 1 || last != c.wantLast {
			t.Errorf("%s: the log ends at %d, and has %+v", c.name, last, anchor)
		}
		testkit.Must(t, l.Close())
	}
}
