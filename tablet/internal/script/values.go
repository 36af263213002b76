package script

import (
	"errors"

	"go.starlark.net/starlark"
)

// A row is a table.Row as a script sees it. Keys and values are Starlark's strings,
// which hold any bytes.
type row struct {
	key   string
	cells starlark.Tuple // of *cell
}

func (*row) String() string        { return "<row>" }
func (*row) Type() string          { return "row" }
func (*row) Freeze()               {}
func (*row) Truth() starlark.Bool  { return true }
func (*row) Hash() (uint32, error) { return 0, errors.New("unhashable type: row") }
func (*row) AttrNames() []string   { return []string{"cells", "key", "latest"} }

func (r *row) Attr(name string) (starlark.Value, error) {
	switch name {
	case "key":
		return starlark.String(r.key), nil
	case "cells":
		return r.cells, nil
	case "latest":
		return starlark.NewBuiltin(name, r.latest).BindReceiver(r), nil
	}
	return nil, nil
}

func (r *row) latest(_ *starlark.Thread, b *starlark.Builtin, args starlark.Tuple, named []starlark.Tuple) (starlark.Value, error) {
	var family, qualifier string
	if err := starlark.UnpackArgs(b.Name(), args, named, "family", &family, "qualifier", &qualifier); err != nil {
		return nil, err
	}
	for _, v := range r.cells {
		if c, ok := v.(*cell); ok && c.family == family && c.qualifier == qualifier {
			return starlark.String(c.value), nil
		}
	}
	return starlark.None, nil
}

type cell struct {
	family, qualifier, value, label string
	timestamp                       int64
}

func (*cell) String() string        { return "<cell>" }
func (*cell) Type() string          { return "cell" }
func (*cell) Freeze()               {}
func (*cell) Truth() starlark.Bool  { return true }
func (*cell) Hash() (uint32, error) { return 0, errors.New("unhashable type: cell") }
func (*cell) AttrNames() []string {
	return []string{"family", "label", "qualifier", "timestamp", "value"}
}

func (c *cell) Attr(name string) (starlark.Value, error) {
	switch name {
	case "family":
		return starlark.String(c.family), nil
	case "qualifier":
		return starlark.String(c.qualifier), nil
	case "value":
		return starlark.String(c.value), nil
	case "label":
		return starlark.String(c.label), nil
	case "timestamp":
		return starlark.MakeInt64(c.timestamp), nil
	}
	return nil, nil
}
