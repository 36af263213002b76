package sweep

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"strings"
	"time"

	"github.com/kilnsim/kiln/internal/report"
	"github.com/kilnsim/kiln/internal/scenarios"
	"github.com/kilnsim/kiln/nodes"
)

const (
	reportName = "report.html"

	// windUp is how long a worker gets to kill its processes and delete its files.
	windUp = 30 * time.Second
)

// Real says how to run a job against real processes.
type Real struct {
	Kilnd string
	Dir   string // in which each run has a directory of its own
	TLS   bool
	Keep  bool // the files of a run that passes, too

	// Bucket is nil for a store in the run's directory. Each run adds a prefix of its own, and opens the Store.
	Bucket *scenarios.Bucket
}

// runReal makes the run's directory, so that the result can name it even if the worker dies.
func (t Twin) runReal(ctx context.Context, job Job) (result scenarios.Result) {
	own := *job.Real
	err := os.MkdirAll(own.Dir, 0o755)
	if err == nil {
		own.Dir, err = os.MkdirTemp(own.Dir, fmt.Sprintf("%.100s-seed%d-real-*", job.Trial.Scenario, job.Trial.Seed))
	}
	if err != nil {
		result = noVerdict(scenarios.NoVerdict(job.Trial), "the run has no directory", err.Error())
	} else if result = t.start(ctx, Job{Trial: job.Trial, Real: &own}, nil); os.Remove(own.Dir) != nil && exists(own.Dir) {
		result.Kept = own.Dir
	}
	result.Real = true
	return result
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// runTethered holds the worker's standard input open for as long as its work is wanted. So it
// hears even of a SIGKILL of this process.
func runTethered(cmd *exec.Cmd, input []byte) error {
	tether, err := cmd.StdinPipe()
	if err != nil {
		return err
	}
	cmd.Cancel, cmd.WaitDelay = tether.Close, windUp
	if err := cmd.Start(); err != nil {
		return err
	}
	_, _ = tether.Write(input) // if the worker has died, Wait says how
	return cmd.Wait()
}

// work is the worker's side of a real run, which it gives up once tether ends.
func (r Real) work(ctx context.Context, tether io.Reader, trial scenarios.Trial) scenarios.Result {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		_, _ = io.Copy(io.Discard, tether) // an error is as much of an end
		cancel()
	}()
	if b := r.Bucket; b != nil {
		var err error
		b.Prefix = path.Join(b.Prefix, fmt.Sprint("simrun-", time.Now().UTC().Format("20060102-150405-"), randomName()))
		if b.Store, err = openBucket(ctx, *b); err != nil {
			return noVerdict(scenarios.NoVerdict(trial), "the store cannot be used", err.Error())
		}
	}
	var page bytes.Buffer
	result := trial.RunReal(ctx, scenarios.Real{Kilnd: r.Kilnd, Dir: r.Dir, TLS: r.TLS, Bucket: r.Bucket, Report: &page})

	var err error
	if interrupted := result.Verdict == scenarios.Unknown && ctx.Err() != nil; interrupted || result.Verdict == scenarios.Pass && !r.Keep {
		if err = os.RemoveAll(r.Dir); r.Bucket != nil {
			err = errors.Join(err, empty(r.Bucket.Store, "."))
		}
	} else if result.ReportError == "" {
		name := filepath.Join(r.Dir, reportName)
		if err := report.Save(name, page.Bytes()); err != nil {
			result.LoseReport(err)
		} else {
			result.Report = name
		}
	}
	if err != nil {
		result.Detail = strings.TrimSpace(fmt.Sprint(result.Detail, "\nafter the run: ", err))
	}
	return result
}

func randomName() string { return strings.ToLower(rand.Text()[:10]) }

// empty deletes every file under dir. In a bucket, a file lists as an empty directory.
func empty(store nodes.Store, dir string) error {
	names, err := store.List(dir)
	if err == nil && len(names) == 0 && dir != "." {
		return store.Remove(dir)
	}
	for i := 0; err == nil && i < len(names); i++ {
		err = empty(store, path.Join(dir, names[i]))
	}
	return err
}
