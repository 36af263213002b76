package simtest

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"

	"github.com/kilnsim/kiln/internal/diverge"
)

const diverged = "two runs of the seed differ, so it cannot be replayed; look for something that the simulation does not control"

func (s *session) once(ctx context.Context, tr trial) outcome { return s.launch(ctx, job{Trial: tr}) }

// twice runs a trial two times. If they differ the outcome is unknown, and says where.
func (s *session) twice(ctx context.Context, tr trial) outcome {
	dir, err := os.MkdirTemp(s.scratch, "")
	if err != nil {
		return outcome{}.unknown(err.Error())
	}
	defer os.RemoveAll(dir)
	paths := [2]string{filepath.Join(dir, "first"), filepath.Join(dir, "second")}
	var runs [2]outcome
	for i, path := range paths {
		if runs[i] = s.launch(ctx, job{Trial: tr, TraceFile: path}); runs[i].Verdict == unknown {
			return runs[i]
		}
	}
	if runs[0].repeats(runs[1]) {
		return runs[0]
	}
	return runs[0].unknown(paragraphs(diverged, firstDifference(paths), contrast(runs[0], runs[1])))
}

func firstDifference(paths [2]string) string {
	a, err := os.Open(paths[0])
	if err != nil {
		return err.Error()
	}
	defer a.Close()
	b, err := os.Open(paths[1])
	if err != nil {
		return err.Error()
	}
	defer b.Close()
	return cmp.Or(diverge.First(a, b), "their traces are the same")
}

func contrast(a, b outcome) string {
	if a.Verdict == pass && b.Verdict == pass {
		return ""
	}
	return fmt.Sprintf("one: %s\nthe other: %s", cmp.Or(a.Message, "passed"), cmp.Or(b.Message, "passed"))
}
