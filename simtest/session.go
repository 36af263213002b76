package simtest

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

const defaultOut = "simtest-out"

// A session is one call of Sweep, Find or Replay.
type session struct {
	options
	t       *testing.T
	test    Test
	scratch string
}

// callers holds the names of the running tests that have begun a session.
var callers sync.Map

// begin does not return in a worker, which does its job instead.
func begin(t *testing.T, test Test) *session {
	t.Helper()
	if err := test.validate(); err != nil {
		t.Fatal(err)
	}
	if dir := os.Getenv(jobVariable); dir != "" {
		work(t, test, dir)
	}
	for name := t.Name(); name != ""; name = name[:max(strings.LastIndexByte(name, '/'), 0)] {
		if _, called := callers.Load(name); called {
			t.Fatalf("simtest: %s has already called Sweep, Find or Replay; give each call a subtest of its own", name)
		}
	}
	callers.Store(t.Name(), true)
	t.Cleanup(func() { callers.Delete(t.Name()) })
	o, err := readOptions(flagValues)
	if err != nil {
		t.Fatal(err)
	}
	return &session{o, t, test, t.TempDir()}
}

func (s *session) ownSeeds() uint64 { return uint64(cmp.Or(s.test.Seeds, 100)) }

// inPackage resolves a path that was given as an option.
func inPackage(path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(packageDir, path)
}

// chosen returns the one trial that the options ask for, if they do, and the
// replay file that it is from, if it is.
func (s *session) chosen() (tr trial, from *replayFile, ok bool) {
	s.t.Helper()
	switch {
	case s.replay != "":
		from = s.load(inPackage(s.replay))
		if from.Test != s.t.Name() {
			s.t.Fatalf("simtest: %s is a run of %s; replay it with\n    %s", s.replay, from.Test, command(from.Test, s.replay))
		}
		return from.trial(), from, true
	case s.seed != nil:
		return s.test.draw(*s.seed), nil, true
	}
	return trial{}, nil, false
}

func (s *session) load(path string) *replayFile {
	s.t.Helper()
	f, err := readReplay(path)
	if err != nil {
		s.t.Fatal(err)
	}
	return f
}

// single runs one trial with all that the options ask to see of it. One that is
// kept runs twice, so that replaying a divergence shows it again.
func (s *session) single(tr trial, from *replayFile, keep bool) (o outcome, notes string) {
	if keep {
		o = s.twice(s.t.Context(), tr)
	} else {
		o = s.once(s.t.Context(), tr)
	}
	if from != nil {
		notes = from.compare(o)
	}
	return o, paragraphs(o.struck(tr), notes, s.present(tr, o, keep))
}

// present runs a trial again to show its logs, and if keep is set to save its
// replay file and report. It returns the lines that say where they are.
func (s *session) present(tr trial, o outcome, keep bool) string {
	j := job{Trial: tr, Log: s.log, Trace: s.trace}
	var saved string
	if keep {
		if path, err := s.save(tr, o); err != nil {
			saved = fmt.Sprintf("no replay file could be saved (choose a directory with -kiln.out): %v", err)
		} else {
			j.Command, j.ReportFile = command(s.t.Name(), path), strings.TrimSuffix(inPackage(path), ".json")+".html"
			saved = "replay: " + j.Command
		}
	}
	if !j.Log && !j.Trace && j.ReportFile == "" {
		return saved
	}
	again := s.launch(s.t.Context(), j)
	if again.ReportError != "" {
		saved += "\nreport: none, as it could not be written whole: " + again.ReportError
	} else if _, err := os.Stat(j.ReportFile); err == nil {
		saved += "\nreport: " + j.ReportFile
	}
	if o.Verdict != unknown && !again.repeats(o) {
		saved = paragraphs(saved, "warning: with its logs on, the run went differently", indent(contrast(o, again)))
	}
	return saved
}

// save returns the path of the new replay file, as an option would give it.
func (s *session) save(tr trial, o outcome) (string, error) {
	out := cmp.Or(s.out, defaultOut)
	if err := os.MkdirAll(inPackage(out), 0o755); err != nil {
		return "", err
	}
	if s.out == "" {
		if err := os.WriteFile(filepath.Join(inPackage(out), ".gitignore"), []byte("*\n"), 0o644); err != nil {
			return "", err
		}
	}
	name, err := newReplay(s.t.Name(), tr, o).write(inPackage(out))
	return filepath.Join(out, name), err
}
