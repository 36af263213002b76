package sweep

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"strings"

	"github.com/kilnsim/kiln/internal/textfile"
	"github.com/kilnsim/kiln/internal/twin"
	"github.com/kilnsim/kiln/scenarios"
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
	fail := func(offset int64, format string, args ...any) error {
		return textfile.At(path, text, int(offset), fmt.Sprintf(format, args...))
	}
	keyAt := func(quoted string) int64 { return int64(strings.Index(text, quoted)) }

	// The format comes first, so that a newer file is not blamed for its new keys.
	var head struct{ Format int }
	if err := json.Unmarshal([]byte(text), &head); err != nil {
		if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
			return nil, fail(syntax.Offset-1, "not a replay file: %v", err)
		}
	}
	if head.Format != replayFormat {
		return nil, fail(keyAt(`"format"`), "not a replay file of format %d, the only one that this build reads", replayFormat)
	}

	var r Replay
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&r); err != nil && !errors.Is(err, io.EOF) {
		if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
			return nil, fail(wrong.Offset-1, "%s cannot be the %s given", strings.TrimPrefix(wrong.Field, "Trial."), wrong.Value)
		}
		key := strings.TrimPrefix(err.Error(), "json: unknown field ")
		return nil, fail(keyAt(key), "unknown key %s", key)
	}
	var present map[string]json.RawMessage
	if err := json.Unmarshal([]byte(text), &present); err != nil {
		return nil, fail(0, "not a replay file: %v", err)
	}
	for _, key := range []string{"verdict", "fingerprint", "build", "scenario", "seed", "duration_ns", "faults", "yaml"} {
		if present[key] == nil || key != "faults" && string(present[key]) == "null" {
			return nil, fail(0, "the key %q is missing", key)
		}
	}
	if err := r.Validate(); err != nil {
		return nil, &textfile.Error{File: path, Cause: err.Error()}
	}
	return &r, nil
}
