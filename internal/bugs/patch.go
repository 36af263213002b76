package bugs

import (
	"fmt"
	"io/fs"
	"regexp"
	"strings"

	"github.com/kilnsim/kiln/internal/textfile"
)

// A patch file is a header and some hunks:
//
//	bug: A write is acknowledged before the log is synced.
//	scenario: crash-recovery
//	nearest: optional, and like the others
//	  it may go on in indented lines
//
//	@@ path/in/module.go
//	 text to find and keep
//	-text to find and remove
//	+text to add
//
// Unlike a diff, a hunk has no line numbers, may begin and end in the middle of a
// line, and matches whatever the spacing. So it outlives most edits around it.

// A hunk replaces the one match of find in a file.
type hunk struct {
	line          int // in the patch
	file          string
	find, replace string
}

func parse(name, text string) (Bug, error) {
	b := Bug{Name: name}
	fields := map[string]*string{"bug": &b.Description, "scenario": &b.Scenario, "nearest": &b.Nearest}
	var field *string
	for i, line := range strings.Split(text, "\n") {
		line = strings.TrimRight(line, " \t\r")
		key, value, _ := strings.Cut(line, ": ")
		switch {
		case line == "":
		case strings.HasPrefix(line, "@@ "):
			b.hunks = append(b.hunks, hunk{line: i + 1, file: line[len("@@ "):]})
		case len(b.hunks) > 0:
			if !b.hunks[len(b.hunks)-1].add(line[0], line[1:]) {
				return Bug{}, b.errorAt(i+1, `a line of a hunk must begin with "-", "+" or a space`)
			}
		case line[0] == ' ' && field != nil:
			*field += " " + strings.TrimSpace(line)
		case fields[key] != nil:
			field = fields[key]
			*field = value
		default:
			return Bug{}, b.errorAt(i+1, `expected "bug: ", "scenario: ", "nearest: " or "@@ "`)
		}
	}
	if b.Description == "" || b.Scenario == "" || len(b.hunks) == 0 {
		return Bug{}, b.errorAt(0, "a patch needs a bug, a scenario and a hunk")
	}
	return b, nil
}

// add reports whether sign is one that a line may have.
func (h *hunk) add(sign byte, text string) bool {
	if sign == ' ' || sign == '-' {
		h.find += text + "\n"
	}
	if sign == ' ' || sign == '+' {
		h.replace += text + "\n"
	}
	return sign == ' ' || sign == '-' || sign == '+'
}

// apply returns the new text of each file that b changes.
func (b Bug) apply(source fs.FS) (map[string]string, error) {
	files := map[string]string{}
	for _, h := range b.hunks {
		text, ok := files[h.file]
		if !ok {
			data, err := fs.ReadFile(source, h.file)
			if err != nil {
				return nil, b.errorAt(h.line, err.Error())
			}
			text = string(data)
		}
		words := strings.Fields(regexp.QuoteMeta(h.find))
		found := regexp.MustCompile(strings.Join(words, `\s+`)).FindAllStringIndex(text, -1)
		if len(found) != 1 {
			return nil, b.errorAt(h.line, fmt.Sprintf("the hunk matches %s in %d places, and must in one", h.file, len(found)))
		}
		files[h.file] = text[:found[0][0]] + strings.TrimSpace(h.replace) + text[found[0][1]:]
	}
	return files, nil
}

func (b Bug) errorAt(line int, cause string) error {
	return &textfile.Error{File: "internal/bugs/patches/" + b.Name + ".patch", Line: line, Cause: cause}
}
