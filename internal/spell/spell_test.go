package spell_test

import (
	"math"
	"os/exec"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/kilnsim/kiln/internal/spell"
)

func TestSpellings(t *testing.T) {
	for _, c := range [][2]string{
		{spell.Word("com.example/a-1"), `com.example/a-1`},
		{spell.Word(""), `''`},
		{spell.Word("$(it's) `é`"), "'$(it\\x27s) `é`'"},
		{spell.Word("\x1b[2J\n\\\xff"), `'\x1b[2J\n\\\xff'`},
		{spell.Word("\u202e\u009b\u3164\u00a0"), `'\xe2\x80\xae\xc2\x9b\xe3\x85\xa4\xc2\xa0'`},
		{spell.Column("f", "a=b"), `'f:a\x3db'`},
		{spell.Short("aéé", 4), `'aé'…`},
		{spell.Short("abcd", 4), `abcd`},
		{spell.Text("it's \\\a"), `it's \\x07`},
		{spell.Size(1023), "1023 B"},
		{spell.Size(1<<20 - 1), "1.0 MiB"},
		{spell.Size(math.MaxInt64), "8.0 EiB"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %s, want %s", c[0], c[1])
		}
	}
}

func TestBadEscapesAreRefused(t *testing.T) {
	for _, bad := range []string{`a\`, `a\x`, `a\x1`, `a\xg0`, `a\x+1`, `a\q`, `a\0`} {
		if got, err := spell.Parse(bad); err == nil || !strings.Contains(err.Error(), "at byte 2 ") {
			t.Errorf("%s gave %q, %v", bad, got, err)
		}
	}
}

func FuzzSpelling(f *testing.F) {
	for _, s := range []string{"", "plain", `\x41\\`, "\x00\xff'\"\\\n\r\t", "é\ufffd\u202e\xe2\x80"} {
		f.Add(s)
	}
	f.Fuzz(func(t *testing.T, s string) {
		spelling := spell.Bytes(s)
		if back, err := spell.Parse(spelling); err != nil || back != s {
			t.Errorf("%q is spelled %s, which is read as %q, %v", s, spelling, back, err)
		}
		if !utf8.ValidString(spelling) || strings.ContainsFunc(spelling, func(r rune) bool { return r == '\'' || !unicode.IsPrint(r) }) {
			t.Errorf("%q is spelled %q", s, spelling)
		}
		if parsed, err := spell.Parse(s); err == nil && len(parsed) > len(s) {
			t.Errorf("%q is read as %q", s, parsed)
		}
	})
}

func TestQuotedWordsSurviveTheShell(t *testing.T) {
	words := []string{"plain", "", "it's", "two words", "$HOME", "`id`", "^a\\[b$/*", "~", "a;b", "=x", "line\nbreak"}
	script := []string{`printf '%s\0'`}
	for _, w := range words {
		script = append(script, spell.Argument(w))
	}
	out, err := exec.CommandContext(t.Context(), "sh", "-c", strings.Join(script, " ")).Output()
	if err != nil || string(out) != strings.Join(words, "\x00")+"\x00" {
		t.Errorf("got %q, %v", out, err)
	}
}
