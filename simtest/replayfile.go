package simtest

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"strings"

	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/internal/textfile"
)

const (
	replayFormat  = "simtest/1"
	maxReplaySize = 16 << 20
)

// A replayFile is a trial, and what came of it when it was saved. Only Format,
// Seed and Faults are required.
type replayFile struct {
	Format      string      `json:"format"`
	Test        string      `json:"test"`
	Verdict     verdict     `json:"verdict"`
	Message     string      `json:"message,omitempty"`
	Fingerprint string      `json:"fingerprint"`
	Build       string      `json:"build"`
	Seed        uint64      `json:"seed"`
	Faults      faults.Plan `json:"faults"`
}

func newReplay(test string, tr trial, o outcome) *replayFile {
	plan := append(faults.Plan{}, tr.Plan...)
	return &replayFile{replayFormat, test, o.Verdict, o.Message, fingerprint(o), thisBuild(), tr.Seed, plan}
}

func (f *replayFile) trial() trial { return trial{f.Seed, f.Faults} }

func fingerprint(o outcome) string { return fmt.Sprintf("%016x", o.Fingerprint) }

// thisBuild is what a seed's meaning depends on, besides the code.
func thisBuild() string {
	build := fmt.Sprintf("%s %s/%s", runtime.Version(), runtime.GOOS, runtime.GOARCH)
	if buildSetting("-race") == "true" {
		build += " -race"
	}
	return build
}

// compare returns a warning if o is not the run that was saved.
func (f *replayFile) compare(o outcome) string {
	switch {
	case f.Fingerprint == "" || f.Fingerprint == fingerprint(o):
		return ""
	case f.Build != thisBuild():
		return fmt.Sprintf("warning: this is not the run that was saved, which was built with %q, not %q", f.Build, thisBuild())
	}
	return "warning: this is not the run that was saved: the code or the file has changed since"
}

var unsafeInName = regexp.MustCompile(`[^\w-]+`)

// write returns the file's name in dir. That depends on the contents, so it never
// replaces the record of another run.
func (f *replayFile) write(dir string) (name string, err error) {
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	if err := encoder.Encode(f); err != nil {
		return "", err
	}
	sum := sha256.Sum256([]byte(text.String()))
	name = fmt.Sprintf("%.100s-seed%d-%x.json", unsafeInName.ReplaceAllString(f.Test, "-"), f.Seed, sum[:3])
	return name, os.WriteFile(filepath.Join(dir, name), []byte(text.String()), 0o644)
}

func readReplay(path string) (*replayFile, error) {
	text, err := textfile.Read(path, maxReplaySize)
	if err != nil {
		return nil, err
	}
	var f replayFile
	if err := textfile.DecodeReplay(path, text, strconv.Quote(replayFormat), &f, "seed", "faults"); err != nil {
		return nil, err
	}
	if err := f.Faults.Validate(func(string) bool { return true }); err != nil {
		return nil, textfile.At(path, text, strings.Index(text, `"faults"`), err.Error())
	}
	return &f, nil
}
