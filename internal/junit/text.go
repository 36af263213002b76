package junit

import (
	"fmt"
	"strings"
	"unicode/utf8"
)

// marker opens the line that names an attachment.
const marker = "[[ATTACHMENT|"

var oneLine = strings.NewReplacer("\n", `\n`)

// legal spells out what XML 1.0 cannot hold even as a character reference,
// and carriage returns, which a parser would turn into newlines.
func legal(s string) string {
	var b strings.Builder
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		switch {
		case r == utf8.RuneError && size == 1, r < ' ' && r != '\n' && r != '\t':
			fmt.Fprintf(&b, `\x%02x`, s[0])
		case r == 0xfffe, r == 0xffff:
			fmt.Fprintf(&b, `\u%04x`, r)
		default:
			b.WriteString(s[:size])
		}
		s = s[size:]
	}
	return b.String()
}

// inert is legal for text in which readers look for attachments. A logged key
// that looks like a marker must not make the CI server publish a file.
func inert(s string) string {
	return strings.ReplaceAll(legal(s), marker, `[[ATTACHMENT\x7c`)
}
