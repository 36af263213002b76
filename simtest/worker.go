package simtest

import (
	"bufio"
	"bytes"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"testing"

	"github.com/kilnsim/kiln/internal/report"
	"github.com/kilnsim/kiln/sim"
)

// jobVariable makes a test binary a worker. It names a directory that holds a
// job, and in which the worker leaves its outcome.
const (
	jobVariable = "KILN_SIMTEST_JOB"
	jobFile     = "job"
	outcomeFile = "outcome"
)

// A job is a trial, and what to tell of it besides its outcome.
type job struct {
	Test       string
	Trial      trial
	Log, Trace bool   // on standard output
	TraceFile  string // or the trace goes here
	ReportFile string
	Command    string // for the report
}

// work does the job in dir, and ends the test.
func work(t *testing.T, test Test, dir string) {
	var j job
	err := readGob(filepath.Join(dir, jobFile), &j)
	if err == nil && j.Test != t.Name() {
		err = fmt.Errorf("the job is for %s", j.Test)
	}
	var o outcome
	if err == nil {
		o, err = j.do(t, test)
	}
	if err == nil {
		err = writeGob(filepath.Join(dir, outcomeFile), o)
	}
	if err != nil {
		t.Fatal("simtest:", err)
	}
	t.SkipNow()
}

func (j job) do(t *testing.T, test Test) (outcome, error) {
	var logs []report.Log
	if own := test.Config.Log; j.Log || j.ReportFile != "" {
		test.Config.Log = func(r sim.Record) {
			if logs = append(logs, report.Log(r)); j.Log {
				fmt.Println(r)
			}
			if own != nil {
				own(r)
			}
		}
	}
	flush := func() error { return nil }
	if j.TraceFile != "" {
		f, err := os.Create(j.TraceFile)
		if err != nil {
			return outcome{}, err
		}
		buffered := bufio.NewWriter(f)
		test.Config.Trace, flush = buffered, func() error { return errors.Join(buffered.Flush(), f.Close()) }
	} else if j.Trace {
		test.Config.Trace = os.Stdout
	}

	failedBefore := anyFailed(t)
	r := test.run(j.Trial)
	o := r.judge(test)
	if failed := t.Failed() || anyFailed(t) && !failedBefore; failed && r.broken == nil && o.Verdict != fail {
		o = o.failed(byTesting, byTesting)
	}
	err := flush()
	if err == nil && j.ReportFile != "" {
		var page bytes.Buffer
		reportErr := report.Write(&page, j.story(r, o, logs))
		if reportErr == nil {
			reportErr = report.Save(j.ReportFile, page.Bytes())
		}
		if reportErr != nil {
			o.ReportError = reportErr.Error()
		}
	}
	return o, err
}

// anyFailed reports whether t or a test that encloses it has failed. A Test that subtests
// share reports through their parent's T, which package testing offers no way to reach.
// The worker's exit status cannot stand in: the parent goes on without its other subtests,
// and may fail for want of them.
func anyFailed(t *testing.T) bool {
	for v := reflect.ValueOf(t); !v.IsNil(); v = v.Elem().FieldByName("parent") {
		if v.Elem().FieldByName("failed").Bool() {
			return true
		}
	}
	return false
}

func writeFile(path string, write func(io.Writer) error) error {
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	return errors.Join(write(f), f.Close())
}

func writeGob[T job | outcome](path string, value T) error {
	return writeFile(path, func(w io.Writer) error { return gob.NewEncoder(w).Encode(value) })
}

func readGob[T job | outcome](path string, value *T) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	return gob.NewDecoder(f).Decode(value)
}
