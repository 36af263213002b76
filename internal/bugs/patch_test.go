package bugs

import (
	"strings"
	"testing"
	"testing/fstest"

	"github.com/kilnsim/kiln/internal/testkit"
)

const header = "bug: It breaks.\nscenario: any\n"

var module = fstest.MapFS{"a.go": {Data: []byte("if ok {\n\t\tsync(a)\n\t\tsync(b)\n}\n")}}

func TestHunksMatchPartsOfLinesWhateverTheSpacing(t *testing.T) {
	bug, err := parse("x", header+"nearest: One\n  two.\n\n@@ a.go\n ok  {\n-  sync(\n+skip(\n\n@@ a.go\n-sync(\n+last(\n")
	testkit.Must(t, err)
	files, err := bug.apply(module)
	testkit.Must(t, err)
	if got, want := files["a.go"], "if ok  {\nskip(a)\n\t\tlast(b)\n}\n"; got != want || bug.Nearest != "One two." {
		t.Errorf("got %q and the note %q, want %q", got, bug.Nearest, want)
	}
}

func TestBadPatchesNameTheirLine(t *testing.T) {
	for text, want := range map[string]string{
		header:                          "x.patch: a patch needs",
		"bugs: typo\n":                  "x.patch:1: expected",
		header + "@@ a.go\nsync(a)\n":   "x.patch:4: a line of a hunk",
		header + "@@ b.go\n-sync(a)\n":  "x.patch:3: open b.go",
		header + "@@ a.go\n-sync(c)\n":  "x.patch:3: the hunk matches a.go in 0 places",
		header + "@@ a.go\n-sync(\n":    "x.patch:3: the hunk matches a.go in 2 places",
		header + "@@ a.go\n+anywhere\n": "x.patch:3: the hunk matches a.go in",
	} {
		bug, err := parse("x", text)
		if err == nil {
			_, err = bug.apply(module)
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}
