package simtest

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"

	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/internal/textfile"
)

const (
	replayFormat  = "simtest/1"
	maxReplaySize = 16 << 20
)

// A replayFile is a trial, and what came of it when it was saved. Only Format,
// Seed and Faults are required; a pointer tells a missing one from a zero.
type replayFile struct {
	Format      string       `json:"format"`
	Test        string       `json:"test"`
	Verdict     verdict      `json:"verdict"`
	Message     string       `json:"message,omitempty"`
	Fingerprint string       `json:"fingerprint"`
	Build       string       `json:"build"`
	Seed        *uint64      `json:"seed"`
	Faults      *faults.Plan `json:"faults"`
}

func newReplay(test string, tr trial, o outcome) *replayFile {
	plan := append(faults.Plan{}, tr.Plan...)
	return &replayFile{replayFormat, test, o.Verdict, o.Message, fingerprint(o), thisBuild(), &tr.Seed, &plan}
}

func (f *replayFile) trial() trial { return trial{*f.Seed, *f.Faults} }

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
	name = fmt.Sprintf("%.100s-seed%d-%x.json", unsafeInName.ReplaceAllString(f.Test, "-"), *f.Seed, sum[:3])
	return name, os.WriteFile(filepath.Join(dir, name), []byte(text.String()), 0o644)
}

func readReplay(path string) (*replayFile, error) {
	text, err := textfile.Read(path, maxReplaySize)
	if err != nil {
		return nil, err
	}
	near := func(word, cause string) error { return textfile.At(path, text, strings.Index(text, word), cause) }

	// The format comes first, so that another kind of file is not blamed for its keys.
	var head struct{ Format string }
	if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal([]byte(text), &head)); ok {
		return nil, textfile.At(path, text, int(syntax.Offset-1), "not JSON: "+syntax.Error())
	}
	if head.Format != replayFormat {
		return nil, near(`"format"`, fmt.Sprintf(`not a replay file of package simtest, whose "format" is %q`, replayFormat))
	}

	var f replayFile
	strict := json.NewDecoder(strings.NewReader(text))
	strict.DisallowUnknownFields()
	err = strict.Decode(&f)
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return nil, textfile.At(path, text, int(wrong.Offset-1), fmt.Sprintf("%s must be of type %v, not %s", wrong.Field, wrong.Type, wrong.Value))
	}
	switch {
	case err != nil:
		key, _ := strings.CutPrefix(err.Error(), "json: unknown field ")
		return nil, near(key, strings.TrimPrefix(err.Error(), "json: "))
	case f.Seed == nil:
		return nil, near(`"seed"`, `the file must give a "seed"`)
	case f.Faults == nil:
		return nil, near(`"faults"`, `the file must give "faults", if only as []`)
	}
	if err := f.Faults.Validate(func(string) bool { return true }); err != nil {
		return nil, near(`"faults"`, err.Error())
	}
	return &f, nil
}
