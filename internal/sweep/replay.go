package sweep

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"

	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/internal/scenarios"
	"github.com/kilnsim/kiln/internal/textfile"
	"github.com/kilnsim/kiln/internal/twin"
)

const (
	replayFormat  = 1
	maxReplaySize = 16 << 20
)

// A Replay is the contents of a replay file: a trial, what came of it, and where.
type Replay struct {
	Format      int               `json:"format"`
	Verdict     scenarios.Verdict `json:"verdict"`
	Violation   string            `json:"violation"`
	Fingerprint string            `json:"fingerprint"`
	Build       Build             `json:"build"`
	scenarios.Trial
}

// A Build is what a seed's meaning depends on.
type Build struct {
	Source string `json:"source"` // a hash of Kiln's source, edits included
	Commit string `json:"commit,omitempty"`
	Go     string `json:"go"`
	Arch   string `json:"arch"`
	Race   bool   `json:"race,omitempty"`
}

// ThisBuild describes the running binary, which was built from source.
func ThisBuild(source fs.FS) (Build, error) {
	id, err := twin.SourceID(source)
	b := Build{Source: id, Go: runtime.Version(), Arch: runtime.GOOS + "/" + runtime.GOARCH}
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, s := range info.Settings {
			switch s.Key {
			case "vcs.revision":
				b.Commit = s.Value
			case "-race":
				b.Race = true
			}
		}
	}
	return b, err
}

// Differences lists the ways in which a run on now may differ from one on b.
func (b Build) Differences(now Build) (differences []string) {
	note := func(what, then, now string) {
		if then != now {
			differences = append(differences, fmt.Sprintf("%s was %q and is %q", what, then, now))
		}
	}
	note("the source", b.Source, now.Source)
	if len(differences) > 0 {
		note("the commit", b.Commit, now.Commit)
	}
	note("Go", b.Go, now.Go)
	note("the platform", b.Arch, now.Arch)
	note("-race", fmt.Sprint(b.Race), fmt.Sprint(now.Race))
	return differences
}

// SaveReplay writes a replay file in dir and returns its path. The name depends
// on the contents, so it never replaces the record of a different failure.
func SaveReplay(dir string, trial scenarios.Trial, result scenarios.Result, build Build) (string, error) {
	trial.Faults = append(faults.Plan{}, trial.Faults...) // and never null
	data, err := json.MarshalIndent(Replay{replayFormat, result.Verdict, result.Violation, result.Fingerprint, build, trial}, "", "  ")
	if err != nil {
		return "", err
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return "", err
	}
	sum := sha256.Sum256(data)
	path := filepath.Join(dir, fmt.Sprintf("%.100s-seed%d-%x.json", trial.Scenario, trial.Seed, sum[:3]))
	return path, os.WriteFile(path, append(data, '\n'), 0o644)
}

// LoadReplay reads and validates a replay file.
func LoadReplay(path string) (*Replay, error) {
	text, err := textfile.Read(path, maxReplaySize)
	if err != nil {
		return nil, err
	}
	return parseReplay(path, text)
}

func parseReplay(path, text string) (*Replay, error) {
	var r Replay
	if err := textfile.DecodeReplay(path, text, fmt.Sprint(replayFormat), &r,
		"verdict", "fingerprint", "build", "scenario", "seed", "duration_ns", "faults", "yaml"); err != nil {
		return nil, err
	}
	if !slices.Contains([]scenarios.Verdict{scenarios.Pass, scenarios.Fail, scenarios.Unknown}, r.Verdict) {
		return nil, textfile.At(path, text, strings.Index(text, `"verdict"`), fmt.Sprintf("verdict must be pass, fail or unknown, not %.60q", r.Verdict))
	} else if err := r.Validate(); err != nil {
		return nil, &textfile.Error{File: path, Cause: err.Error()}
	}
	return &r, nil
}
