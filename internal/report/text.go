package report

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// How many bytes of one text are shown.
const (
	maxName  = 200
	maxLine  = 4 << 10
	maxBlock = 64 << 10
)

// visible makes s fit to be read. Invalid UTF-8 and characters that draw
// nothing (NUL, line separators, bidi overrides) become Go escapes, though
// newlines and tabs stay. Past limit bytes, it says how many more there were.
// It does not escape HTML.
func visible(s string, limit int) string {
	if len(s) <= limit && !strings.ContainsFunc(s, func(r rune) bool { return r < ' ' || r > '~' }) {
		return s
	}
	var b strings.Builder
	for len(s) > 0 && b.Len() < limit {
		r, size := utf8.DecodeRuneInString(s)
		switch {
		case r == utf8.RuneError && size == 1:
			fmt.Fprintf(&b, `\x%02x`, s[0])
		case r == '\n', r == '\t', unicode.IsGraphic(r):
			b.WriteRune(r)
		default:
			b.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		}
		s = s[size:]
	}
	if len(s) > 0 {
		fmt.Fprintf(&b, "… (%s more bytes)", commas(len(s)))
	}
	return b.String()
}

func visibleFacts(facts []Fact, limit int) []Fact {
	shown := make([]Fact, len(facts))
	for i, f := range facts {
		shown[i] = Fact{visible(f.Name, maxName), visible(f.Value, limit)}
	}
	return shown
}

// commas writes a count with its thousands apart.
func commas(n int) string {
	s := strconv.Itoa(n)
	for i := len(s) - 3; i > 0; i -= 3 {
		s = s[:i] + "," + s[i:]
	}
	return s
}

// names numbers the distinct strings that it is given, from 0, so that the
// page carries each only once.
type names struct {
	shown []string
	index map[string]int
}

func newNames() *names { return &names{shown: []string{}, index: map[string]int{}} }

func (n *names) add(name string) int {
	i, ok := n.index[name]
	if !ok {
		i = len(n.shown)
		n.index[name] = i
		n.shown = append(n.shown, visible(name, maxName))
	}
	return i
}
