package filter

import (
	"bytes"
	"errors"
	"regexp"
	"regexp/syntax"
	"slices"
	"unicode/utf8"
)

// The patterns of one filter may have this many bytes, and come to this many steps
// with their repeats written out.
const (
	maxPatternBytes = 64 << 10
	maxPatternSteps = 256 << 10
)

var errPatternsTooLarge = errors.New("the filter's patterns are too large")

// patterns compiles those of one filter. Package regexp works on UTF-8, so patterns
// and subjects alike are read as Latin-1, in which each byte is one character.
type patterns struct{ bytes, steps int }

func (p *patterns) compile(pattern []byte) (matches func([]byte) bool, err error) {
	if p.bytes += len(pattern); p.bytes > maxPatternBytes {
		return nil, errPatternsTooLarge
	}
	tree, err := syntax.Parse(string(fromLatin1(nil, spellOutAnyByte(pattern))), syntax.Perl)
	if err != nil {
		return nil, err
	}
	if p.steps += steps(tree); p.steps > maxPatternSteps {
		return nil, errPatternsTooLarge
	}
	// Printed from the tree, the pattern cannot break out of the group around it.
	re, err := regexp.Compile(`\A(?:` + tree.String() + `)\z`)
	if err != nil {
		return nil, err
	}
	var scratch []byte
	return func(subject []byte) bool {
		if slices.ContainsFunc(subject, func(b byte) bool { return b >= utf8.RuneSelf }) {
			scratch = fromLatin1(scratch[:0], subject)
			subject = scratch
		}
		return re.Match(subject)
	}, nil
}

func fromLatin1(dst, text []byte) []byte {
	for _, b := range text {
		dst = utf8.AppendRune(dst, rune(b))
	}
	return dst
}

// spellOutAnyByte replaces `\C`, which package regexp lacks. Inside a class it is
// left, to be refused as RE2 does.
func spellOutAnyByte(pattern []byte) (out []byte) {
	class := -1 // the length of out where the members of the present class begin
	for rest := pattern; len(rest) > 0; {
		n := 1
		switch has := func(prefix string) bool { return bytes.HasPrefix(rest, []byte(prefix)) }; {
		case class < 0 && has(`\C`):
			out, rest = append(out, `(?s:.)`...), rest[2:]
			continue
		case class < 0 && has(`\Q`):
			if n = bytes.Index(rest, []byte(`\E`)) + 2; n < 2 {
				n = len(rest)
			}
		case has(`\`):
			n = min(2, len(rest))
		case class < 0 && has("["):
			if has("[^") {
				n = 2
			}
			class = len(out) + n
		case class >= 0 && has("[:"):
			n = max(1, bytes.Index(rest, []byte(":]"))+2)
		case has("]") && len(out) > class:
			class = -1
		}
		out, rest = append(out, rest[:n]...), rest[n:]
	}
	return out
}

func steps(re *syntax.Regexp) int {
	n := 1 + len(re.Rune)
	for _, sub := range re.Sub {
		n += steps(sub)
	}
	return min(n*max(re.Min, re.Max, 1), maxPatternSteps+1)
}
