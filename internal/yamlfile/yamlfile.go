// Package yamlfile reads YAML strictly. Every key must be expected, every value is
// checked as it is read, and each mistake is reported at its line and column.
package yamlfile

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/parser"
	"github.com/goccy/go-yaml/token"

	"github.com/kilnsim/kiln/internal/textfile"
)

// MaxDepth is how many brackets, or list dashes on one line, may be open at once.
const MaxDepth = 16

// A Value is a part of a document. Its methods return zero values once there has
// been a mistake, so readers need not check after each.
type Value struct {
	node ast.Node
	at   *token.Token
	name string // its key, or its list's
	doc  *document
}

type document struct {
	file string
	err  error
}

func (d *document) fail(at *token.Token, cause string) {
	if d.err != nil {
		return
	}
	e := &textfile.Error{File: d.file, Line: 1, Cause: cause}
	if at != nil {
		e.Line, e.Column = max(at.Position.Line, 1), at.Position.Column
	}
	d.err = e
}

// Read calls read with the one document in text, and returns the first mistake.
func Read(file, text string, read func(Value)) error {
	doc := &document{file: file}
	if body := doc.parse(text); doc.err == nil {
		read(Value{node: body, at: body.GetToken(), name: "the file", doc: doc})
	}
	return doc.err
}

func (d *document) parse(text string) ast.Node {
	// Text copied from a web page has no-break spaces where it had spaces.
	tokens := lexer.Tokenize(strings.ReplaceAll(text, "\u00a0", " "))
	if d.screen(tokens); d.err != nil {
		return nil
	}
	parsed, err := parser.Parse(tokens, 0)
	if err != nil {
		if syntax, ok := errors.AsType[yaml.Error](err); ok {
			d.fail(syntax.GetToken(), syntax.GetMessage())
		}
		d.fail(nil, err.Error())
		return nil
	}
	var body ast.Node
	for _, doc := range parsed.Docs {
		if doc.Body == nil || doc.Body.Type() == ast.DirectiveType {
			continue
		}
		if body != nil {
			d.fail(doc.Body.GetToken(), "a second document starts here; a file holds one")
		}
		body = doc.Body
	}
	if body == nil {
		d.fail(nil, "the file is empty")
	}
	return body
}

// screen refuses, before parsing, what could make a small file costly.
func (d *document) screen(tokens token.Tokens) {
	brackets, dashes := 0, 0
	for _, t := range tokens {
		if t.Prev != nil && t.Prev.Position.Line != t.Position.Line {
			dashes = 0
		}
		switch t.Type {
		case token.AnchorType, token.AliasType, token.TagType, token.MergeKeyType:
			d.fail(t, "anchors, aliases and tags are not supported; write the value out, or quote it")
		case token.SequenceStartType, token.MappingStartType:
			brackets++
		case token.SequenceEndType, token.MappingEndType:
			brackets = max(brackets-1, 0)
		case token.SequenceEntryType, token.MappingKeyType:
			dashes++
		default:
		}
		if brackets+dashes > MaxDepth {
			d.fail(t, fmt.Sprintf("nested more than %d deep", MaxDepth))
		}
	}
}

// Fail reports a mistake in v.
func (v Value) Fail(format string, args ...any) { v.doc.fail(v.at, fmt.Sprintf(format, args...)) }

// OK reports whether the document is free of mistakes so far.
func (v Value) OK() bool { return v.doc.err == nil }

// IsMap reports whether v is a mapping.
func (v Value) IsMap() bool { return v.node.Type() == ast.MappingType }

// A Map is a mapping whose keys have been checked.
type Map struct {
	Value
	values map[string]Value
}

// Map returns v as a mapping with none but the given keys.
func (v Value) Map(keys ...string) Map {
	m := Map{v, map[string]Value{}}
	mapping, ok := v.node.(*ast.MappingNode)
	if !ok {
		if v.node.Type() != ast.NullType {
			v.Fail("%s must be a mapping of keys to values", v.name)
		}
		return m
	}
	for i, pair := range mapping.Values {
		at := pair.Key.GetToken()
		if i == 0 {
			m.at = at
		}
		if !slices.Contains(keys, at.Value) {
			v.doc.fail(at, fmt.Sprintf("unknown key %.60q in %s; %s", at.Value, v.name, textfile.Suggest(at.Value, keys)))
			continue
		}
		child := Value{node: pair.Value, at: at, name: at.Value, doc: v.doc}
		if _, scalar := pair.Value.(ast.ScalarNode); scalar && pair.Value.Type() != ast.NullType {
			child.at = pair.Value.GetToken()
		}
		m.values[at.Value] = child
	}
	return m
}

// Optional calls read with the value of key, if it is present.
func (m Map) Optional(key string, read func(Value)) {
	if v, ok := m.values[key]; ok && m.OK() {
		read(v)
	}
}

// Required is Optional, but a missing key is a mistake.
func (m Map) Required(key string, read func(Value)) {
	if _, ok := m.values[key]; !ok {
		m.Fail("%s needs the key %q", m.name, key)
	}
	m.Optional(key, read)
}

// Each calls read with each of a list's items, of which there may be up to most.
// A lone value counts as a list of one.
func (v Value) Each(most int, read func(Value)) {
	list, ok := v.node.(*ast.SequenceNode)
	if !ok {
		read(v)
		return
	}
	if n := len(list.Values); n == 0 || n > most {
		v.Fail("%s has %d items, not 1 to %d", v.name, n, most)
	}
	for _, item := range list.Values {
		if v.OK() {
			read(Value{node: item, at: item.GetToken(), name: v.name, doc: v.doc})
		}
	}
}
