package gateway

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"cloud.google.com/go/bigtable/admin/apiv2/adminpb"
	"google.golang.org/protobuf/types/known/timestamppb"
)

// The filter of ListBackups has this grammar, and ignores case. As in all of Google's APIs,
// OR binds more tightly than AND.
//
//	all        = either { ["AND"] either }
//	either     = term { "OR" term }
//	term       = "NOT" term | "(" all ")" | comparison
//	comparison = field ("<" | "<=" | ">" | ">=" | "=" | "!=" | ":") (word | quoted text)

type backupFilter func(*adminpb.Backup) bool

// A filterParser keeps its first error, and has no text left from then on.
type filterParser struct {
	rest string
	size int
	err  error
}

func parseBackupFilter(text string) (backupFilter, error) {
	if len(text) > maxQuerySize {
		return nil, invalid("the filter has %d bytes, over the limit of %d", len(text), maxQuerySize)
	}
	p := &filterParser{rest: text, size: len(text)}
	if p.atEnd() {
		return func(*adminpb.Backup) bool { return true }, nil
	}
	f := p.all()
	if !p.atEnd() {
		p.fail("this parenthesis closes nothing")
	}
	return f, p.err
}

func (p *filterParser) fail(format string, args ...any) {
	p.err = cmp.Or(p.err, invalid("the filter, at byte %d: %s", p.size-len(p.rest), fmt.Sprintf(format, args...)))
	p.rest = ""
}

func (p *filterParser) atEnd() bool {
	p.rest = strings.TrimLeftFunc(p.rest, unicode.IsSpace)
	return p.rest == ""
}

// symbol consumes the first of some symbols that comes next, and returns it or "".
func (p *filterParser) symbol(symbols ...string) string {
	for _, s := range symbols {
		if !p.atEnd() && strings.HasPrefix(p.rest, s) {
			p.rest = p.rest[len(s):]
			return s
		}
	}
	return ""
}

// peek returns the text that comes next, as far as a space or one of the given characters.
func (p *filterParser) peek(stops string) string {
	if p.atEnd() {
		return ""
	} else if i := strings.IndexFunc(p.rest, func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(stops, r) }); i >= 0 {
		return p.rest[:i]
	}
	return p.rest
}

func (p *filterParser) keyword(word string) bool {
	next := p.peek("()")
	found := strings.EqualFold(next, word)
	if found {
		p.rest = p.rest[len(next):]
	}
	return found
}

func (p *filterParser) all() backupFilter {
	parts := []backupFilter{p.either()}
	for !p.atEnd() && p.rest[0] != ')' {
		p.keyword("AND")
		parts = append(parts, p.either())
	}
	return func(b *adminpb.Backup) bool {
		return !slices.ContainsFunc(parts, func(f backupFilter) bool { return !f(b) })
	}
}

func (p *filterParser) either() backupFilter {
	parts := []backupFilter{p.term()}
	for p.keyword("OR") {
		parts = append(parts, p.term())
	}
	return func(b *adminpb.Backup) bool {
		return slices.ContainsFunc(parts, func(f backupFilter) bool { return f(b) })
	}
}

func (p *filterParser) term() backupFilter {
	if p.keyword("NOT") {
		f := p.term()
		return func(b *adminpb.Backup) bool { return !f(b) }
	} else if p.symbol("(") == "" {
		return p.comparison()
	}
	f := p.all()
	if p.symbol(")") == "" {
		p.fail("a parenthesis is not closed")
	}
	return f
}

// comparisons says what each operator makes of the result of [cmp.Compare].
var comparisons = map[string][]int{"<": {-1}, "<=": {-1, 0}, ">": {1}, ">=": {0, 1}, "=": {0}, ":": {0}, "!=": {-1, 1}}

func (p *filterParser) comparison() backupFilter {
	word := p.peek("()<>=!:")
	field := strings.ToLower(word)
	if backupFields[field] == nil {
		p.fail("%.80q is not %s", word, backupFieldNames)
		return nil
	}
	p.rest = p.rest[len(word):]
	operator := p.symbol("<=", ">=", "!=", "<", ">", "=", ":")
	if operator == "" {
		p.fail("%s must be followed by <, <=, >, >=, =, != or :", field)
	}
	value, quoted := p.value()
	if field == "name" || field == "source_table" {
		return textFilter(field, operator, strings.ToLower(value), quoted)
	}
	like, err := backupWith(field, strings.ToUpper(value))
	if err != nil {
		p.fail("%.80q is not %v", value, err)
	}
	return func(b *adminpb.Backup) bool {
		return (field != "end_time" || b.State == adminpb.Backup_READY) && slices.Contains(comparisons[operator], backupFields[field](b, like))
	}
}

func (p *filterParser) value() (text string, quoted bool) {
	if quote := p.symbol(`"`, "'"); quote != "" {
		text, rest, closed := strings.Cut(p.rest, quote)
		if !closed {
			p.fail("a quotation is not closed")
		}
		p.rest = rest
		return text, true
	}
	if text = p.peek("()"); text == "" {
		p.fail("a value is missing")
	}
	p.rest = p.rest[len(text):]
	return text, false
}

// textFilter compares a value with a whole name, or if the value has no slash with the id at
// its end. A colon before a value without quotes looks for it anywhere in the name.
func textFilter(field, operator, value string, quoted bool) backupFilter {
	return func(b *adminpb.Backup) bool {
		name := strings.ToLower(b.Name)
		if field == "source_table" {
			name = strings.ToLower(b.SourceTable)
		}
		if operator == ":" && !quoted {
			return strings.Contains(name, value)
		} else if !strings.Contains(value, "/") {
			name = path.Base(name)
		}
		return slices.Contains(comparisons[operator], cmp.Compare(name, value))
	}
}

// backupWith returns a backup that has the value in that field. Its error says what the value should be.
func backupWith(field, value string) (*adminpb.Backup, error) {
	switch field {
	case "state":
		state := adminpb.Backup_State(adminpb.Backup_State_value[value])
		if state == adminpb.Backup_STATE_UNSPECIFIED {
			return nil, errors.New("CREATING or READY")
		}
		return &adminpb.Backup{State: state}, nil
	case "size_bytes":
		size, err := strconv.ParseInt(value, 10, 64)
		if err != nil {
			return nil, errors.New("a whole number")
		}
		return &adminpb.Backup{SizeBytes: size}, nil
	}
	t, err := time.Parse(time.RFC3339, value)
	if err != nil {
		return nil, errors.New("a time such as 2026-01-31T12:00:00Z")
	}
	at := timestamppb.New(t)
	return &adminpb.Backup{StartTime: at, EndTime: at, ExpireTime: at}, nil
}
