package kiln_test

import (
	"flag"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"path"
	"slices"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "add what is new in the public packages to testdata/api.txt")

// Programs are written against the lines of testdata/api.txt, so none may change or go.
func TestThePublicSurfaceIsTheOneListed(t *testing.T) {
	const list = "testdata/api.txt"
	text, err := os.ReadFile(list)
	if err != nil {
		t.Fatal(err)
	}
	listed, now := slices.Collect(strings.Lines(string(text))), surface(t)
	for _, line := range listed {
		if !slices.Contains(now, line) {
			t.Errorf("this is promised, and has changed or gone: %s", line)
		}
	}
	for _, line := range now {
		if !*update && !slices.Contains(listed, line) {
			t.Errorf("this is new; to promise it, run with -update: %s", line)
		}
	}
	if *update && !t.Failed() {
		if err := os.WriteFile(list, []byte(strings.Join(now, "")), 0o644); err != nil {
			t.Fatal(err)
		}
	}
}

// surface has a line for each exported name, field and method of the public packages.
func surface(t *testing.T) (lines []string) {
	for _, name := range sourceFiles(t, os.DirFS(".")) {
		if strings.Contains(name, "internal/") || strings.HasPrefix(name, "cmd/") || strings.HasPrefix(name, "examples/") {
			continue
		}
		file, err := parser.ParseFile(token.NewFileSet(), name, nil, parser.SkipObjectResolution)
		if err != nil {
			t.Fatal(err)
		}
		add := func(format string, args ...any) {
			lines = append(lines, path.Join("kiln", path.Dir(name))+": "+fmt.Sprintf(format, args...)+"\n")
		}
		ast.FileExports(file)
		ast.Inspect(file, func(node ast.Node) bool { return describe(node, add) })
	}
	slices.Sort(lines)
	return lines
}

// describe reports whether there is more to be found within node.
func describe(node ast.Node, add func(format string, args ...any)) bool {
	switch n := node.(type) {
	case *ast.FuncDecl:
		if n.Recv == nil {
			add("%s %s", n.Name, signature(n.Type))
		} else if receiver := types.ExprString(n.Recv.List[0].Type); ast.IsExported(strings.TrimPrefix(receiver, "*")) {
			add("(%s).%s %s", receiver, n.Name, signature(n.Type))
		}
	case *ast.ValueSpec:
		for _, name := range n.Names {
			add("%s", name)
		}
	case *ast.TypeSpec:
		describeType(n, add)
	default:
		return true
	}
	return false
}

func describeType(spec *ast.TypeSpec, add func(format string, args ...any)) {
	var members *ast.FieldList
	switch t := spec.Type.(type) {
	case *ast.StructType:
		members = t.Fields
		add("%s struct", spec.Name)
	case *ast.InterfaceType: // a new method would break those who implement it
		members = t.Methods
		add("%s interface of %d", spec.Name, len(members.List))
	default:
		add("%s %s", spec.Name, signature(t))
		return
	}
	for _, m := range members.List {
		if m.Names == nil {
			add("%s embeds %s", spec.Name, signature(m.Type))
		}
		for _, name := range m.Names {
			add("%s.%s %s", spec.Name, name, signature(m.Type))
		}
	}
}

// signature spells a type without the names of parameters, which may change.
func signature(t ast.Expr) string {
	ast.Inspect(t, func(node ast.Node) bool {
		if list, ok := node.(*ast.FieldList); ok {
			var bare []*ast.Field
			for _, f := range list.List {
				bare = append(bare, slices.Repeat([]*ast.Field{{Type: f.Type}}, max(len(f.Names), 1))...)
			}
			list.List = bare
		}
		return true
	})
	return types.ExprString(t)
}
