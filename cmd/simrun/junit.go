package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/kilnsim/kiln/internal/junit"
	"github.com/kilnsim/kiln/internal/scenarios"
)

// A junitFile has a suite for each scenario and a case for each seed. A nil one keeps nothing.
type junitFile struct {
	file   *os.File
	suites []junit.Suite
}

// createJUnit opens the file at once, so that a bad path does not cost a whole sweep.
func createJUnit(path string) (*junitFile, error) {
	if path == "" {
		return nil, nil
	}
	err := os.MkdirAll(filepath.Dir(path), 0o755)
	var file *os.File
	if err == nil {
		file, err = os.Create(path)
	}
	if err != nil {
		return nil, fmt.Errorf("--junit: %w", err)
	}
	return &junitFile{file: file}, nil
}

func (j *junitFile) add(r scenarios.Result) {
	if j == nil {
		return
	}
	c := junit.Case{Name: fmt.Sprint("seed ", r.Seed), Seconds: r.WallSeconds}
	if r.Verdict != scenarios.Pass {
		check, _, _ := strings.Cut(r.Cause, ":")
		if problem := (&junit.Problem{Type: check, Message: r.Violation, Text: describe(io.Discard, r)}); r.Verdict == scenarios.Fail {
			c.Failure = problem
		} else {
			c.Error = problem
		}
	}
	c.Attachments = slices.DeleteFunc([]string{r.Report, r.Replay}, func(path string) bool { return path == "" })
	i := slices.IndexFunc(j.suites, func(s junit.Suite) bool { return s.Name == r.Scenario })
	if i < 0 {
		i, j.suites = len(j.suites), append(j.suites, junit.Suite{Name: r.Scenario})
	}
	j.suites[i].Cases = append(j.suites[i].Cases, c)
}

// addDoubt records why the sweep as a whole is no pass, whatever its seeds were.
func (j *junitFile) addDoubt(err error) {
	if j != nil {
		j.suites = append(j.suites, junit.Suite{Name: "sweep", Cases: []junit.Case{{Name: "excuses", Error: &junit.Problem{Type: "excused", Message: err.Error()}}}})
	}
}

func (j *junitFile) close() error {
	if j == nil {
		return nil
	}
	if err := errors.Join(junit.Write(j.file, j.suites), j.file.Close()); err != nil {
		return exit{exitNoVerdict, fmt.Errorf("--junit: %w", err)}
	}
	return nil
}
