// Package spell writes bytes and sizes for people, and reads bytes as they type them.
//
// Any bytes have a spelling of printable text. A backslash begins an escape: \\, \n, \r,
// \t, or \x and two hexadecimal digits. All else stands for itself.
package spell

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// The letters of the short escapes, and the bytes that they stand for.
const letters, meanings = `\nrt`, "\\\n\r\t"

// Bytes returns the spelling of s. It has no control characters, nothing invisible but
// spaces, and no single quote.
func Bytes(s string) string { return escape(s, `\'`) }

// Text makes a message safe for one line of a terminal. It cannot be undone.
func Text(s string) string { return escape(s, "") }

func escape(s, reserved string) string {
	var b strings.Builder
	for len(s) > 0 {
		r, n := utf8.DecodeRuneInString(s)
		if visible(r) && !strings.ContainsRune(reserved, r) {
			b.WriteString(s[:n])
		} else if i := strings.IndexRune(meanings, r); i >= 0 {
			b.WriteString(`\` + letters[i:i+1])
		} else {
			for _, c := range []byte(s[:n]) {
				fmt.Fprintf(&b, `\x%02x`, c)
			}
		}
		s = s[n:]
	}
	return b.String()
}

func visible(r rune) bool {
	if r < utf8.RuneSelf {
		return ' ' <= r && r <= '~'
	}
	return r != utf8.RuneError && unicode.IsPrint(r) && !unicode.In(r, unicode.Other_Default_Ignorable_Code_Point, unicode.Variation_Selector)
}

// Word returns the spelling of s as one word of a shell: in single quotes, unless it needs none.
func Word(s string) string { return quoted(Bytes(s)) }

// Column returns FAMILY:QUALIFIER as one word of a shell, with no equals sign in it.
func Column(family, qualifier string) string {
	return quoted(Bytes(family) + ":" + escape(qualifier, `\'=`))
}

func quoted(spelling string) string {
	special := func(r rune) bool {
		return r >= utf8.RuneSelf || !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("_-./:@%+,", r)
	}
	if spelling == "" || strings.ContainsFunc(spelling, special) {
		return "'" + spelling + "'"
	}
	return spelling
}

var plainArgument = regexp.MustCompile(`^[\w./,:@+-][\w./,:@+=-]*$`)

// Argument returns a word from which a shell makes s itself. Unlike [Word], it may have control characters.
func Argument(s string) string {
	if plainArgument.MatchString(s) {
		return s
	}
	return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'"
}

// Short is Word for the first n bytes or so of s. An ellipsis follows if there are more.
func Short(s string, n int) string {
	if len(s) <= n {
		return Word(s)
	}
	for least := max(n-utf8.UTFMax+1, 0); n > least && !utf8.RuneStart(s[n]); {
		n--
	}
	return Word(s[:n]) + "…"
}

// Range is Short for the two bounds of a range of rows. An empty one is no bound.
func Range(start, end string, n int) (from, to string) {
	from, to = "(first row)", "(end)"
	if start != "" {
		from = Short(start, n)
	}
	if end != "" {
		to = Short(end, n)
	}
	return from, to
}

// Parse returns the bytes that a spelling stands for.
func Parse(spelling string) (string, error) {
	var b strings.Builder
	for rest := spelling; ; {
		plain, after, found := strings.Cut(rest, `\`)
		if b.WriteString(plain); !found {
			return b.String(), nil
		}
		c, n := unescape(after)
		if n == 0 {
			return "", fmt.Errorf(`the backslash at byte %d of "%.80s" begins none of \\, \n, \r, \t and \xNN`, len(spelling)-len(after), Text(spelling))
		}
		b.WriteByte(c)
		rest = after[n:]
	}
}

// unescape reads what follows a backslash, and returns its length: 0 if it is no escape.
func unescape(s string) (c byte, n int) {
	if len(s) >= 3 && s[0] == 'x' {
		if v, err := strconv.ParseUint(s[1:3], 16, 8); err == nil {
			return byte(v), 3
		}
	} else if s != "" && strings.IndexByte(letters, s[0]) >= 0 {
		return meanings[strings.IndexByte(letters, s[0])], 1
	}
	return 0, 0
}

// Size returns a number of bytes in a binary unit, such as "1.5 MiB".
func Size(bytes int64) string {
	if bytes < 1024 {
		return fmt.Sprintf("%d B", bytes)
	}
	size, units := float64(bytes)/1024, "KMGTPE"
	for ; size >= 1023.95; size /= 1024 {
		units = units[1:]
	}
	return fmt.Sprintf("%.1f %ciB", size, units[0])
}

// Count returns a number and a noun, in the plural unless there is one.
func Count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
