package raftstore_test

import (
	"errors"
	"io"
	"os"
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

func open(disk nodes.FS) (*raftstore.Log, *raftstore.Snapshots, error) {
	bootstrap := func(l *raftstore.Log, _ *raftstore.Snapshots) error { return l.SetUint64([]byte("term"), 1) }
	return raftstore.Open(disk, bootstrap, func(error) {})
}

func TestLogSurvivesReopening(t *testing.T) {
	disk, _ := newDisk(t)
	l, s, err := open(disk)
	testkit.Must(t, err)
	store := func(from, to uint64) {
		for i := from; i <= to; i++ {
			testkit.Must(t, l.StoreLog(&raft.Log{Index: i, Term: 7, Data: []byte{byte(i)}}))
		}
	}
	expect := func(wantFirst, wantLast uint64) {
		t.Helper()
		testkit.Must(t, l.Close())
		l, s, err = open(disk)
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
	testkit.Must(t, errors.Join(saveOfTerm(s, 4, 7, ""), l.DeleteRange(1, 3), l.DeleteRange(9, 10)))
	expect(4, 8)
	testkit.Must(t, saveOfTerm(s, 19, 7, ""))
	store(20, 21)
	expect(19, 21)

	term, _ := l.GetUint64([]byte("term"))
	if _, err := l.Get([]byte("vote")); term != 7 || err == nil || err.Error() != "not found" {
		t.Errorf("term %d, and a missing key gives %v", term, err)
	}
	testkit.Must(t, l.Close())
}

func save(s *raftstore.Snapshots, index uint64, state string) error {
	return saveOfTerm(s, index, 1, state)
}

func saveOfTerm(s *raftstore.Snapshots, index, term uint64, state string) error {
	sink, err := s.Create(1, index, term, raft.Configuration{}, 1, nil)
	if err == nil {
		_, err = io.WriteString(sink, state)
	}
	return errors.Join(err, sink.Close())
}

func TestSnapshotsNeverGoBack(t *testing.T) {
	disk, _ := newDisk(t)
	l, s, err := open(disk)
	testkit.Must(t, err)
	testkit.Must(t, save(s, 10, "new"))
	if save(s, 9, "old") == nil {
		t.Error("an older snapshot was saved")
	}
	testkit.Must(t, l.Close())
	l, s, err = open(disk)
	testkit.Must(t, err)
	defer func() { testkit.Must(t, l.Close()) }()
	list, _ := s.List()
	meta, r, err := s.Open(list[0].ID)
	testkit.Must(t, err)
	if state, _ := io.ReadAll(r); meta.Index != 10 || string(state) != "new" {
		t.Errorf("found %q at %d", state, meta.Index)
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
			l, s, err := raftstore.Open(disk, func(*raftstore.Log, *raftstore.Snapshots) error { return nil },
				func(err error) { reopen = errors.Is(err, raftstore.ErrReopen) })
			testkit.Must(t, err)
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

// An entry has a second in which it may be forgotten, but a vote has none.
func TestVoteIsUnderTheWatermarkOnceItIsSaved(t *testing.T) {
	disk, dir := newDisk(t)
	l, _, err := open(disk)
	testkit.Must(t, err)
	defer func() { testkit.Must(t, l.Close()) }()
	before, err := nodes.ReadFile(disk, "raft.log")
	testkit.Must(t, err)
	stable := l.Stable()
	testkit.Must(t, stable.SetUint64([]byte("LastVoteTerm"), 5))
	if l.LastVoteTerm() != 0 {
		t.Error("a vote's term was saved without its candidate")
	}
	testkit.Must(t, stable.Set([]byte("LastVoteCand"), []byte("b")))
	testkit.Must(t, os.Truncate(dir+"/raft.log", int64(len(before))))
	if _, _, err := open(disk); l.LastVoteTerm() != 5 || !nodes.IsCorruption(err) {
		t.Errorf("the vote is of term %d, and its loss gave %v", l.LastVoteTerm(), err)
	}
}

// A deposed leader sends its newest snapshot under its old term, so the follower's term stays behind it.
func TestSnapshotOfALaterTermIsNoDamage(t *testing.T) {
	disk, _ := newDisk(t)
	l, snapshots, err := open(disk)
	if err != nil {
		t.Fatal(err)
	}
	if err := errors.Join(l.Stable().SetUint64([]byte("CurrentTerm"), 2), saveOfTerm(snapshots, 5, 3, "state"), l.Close()); err != nil {
		t.Fatal(err)
	}
	if l, _, err = open(disk); err != nil {
		t.Fatal(err)
	}
	if err := l.Close(); err != nil {
		t.Fatal(err)
	}
}
