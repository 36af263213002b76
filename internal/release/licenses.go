package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
)

var legalName = regexp.MustCompile(`(?i)^(licen[cs]e|copying|notice|patents)([._-](md|txt|mit|bsd|apache.*))?$`)

// copyLicenses copies those of every package that the commands link, and Go's.
func copyLicenses(ctx context.Context, to string, env []string) error {
	// A package's Root is not always GOROOT for those that Go vendors: it may be our own copy of their module.
	const format = "{{if .Standard}}go\t{{context.GOROOT}}\t{{.Dir}}{{else if not .Module.Main}}{{.Module.Path}}\t{{.Module.Dir}}\t{{.Dir}}{{end}}"
	packages, err := goCommand(ctx, env, "list", "-deps", "-f", format, "./cmd/...")
	if err != nil {
		return err
	}
	for line := range strings.Lines(packages) {
		fields := strings.Split(strings.TrimSuffix(line, "\n"), "\t")
		module, root, dir := fields[0], fields[1], fields[2]
		names, err := licensesOf(root, dir)
		for i := 0; err == nil && i < len(names); i++ {
			err = copyFile(filepath.Join(to, module, names[i]), filepath.Join(root, names[i]))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// licensesOf looks in a package's directory, and in those above it as far as its module's root.
// It returns paths from there.
func licensesOf(root, dir string) (names []string, _ error) {
	rel, err := filepath.Rel(root, dir)
	if err == nil && !filepath.IsLocal(rel) {
		return nil, fmt.Errorf("%s is outside its module, %s", dir, root)
	}
	for ; err == nil; rel = filepath.Dir(rel) {
		var entries []os.DirEntry
		entries, err = os.ReadDir(filepath.Join(root, rel))
		for _, e := range entries {
			if !e.IsDir() && legalName.MatchString(e.Name()) {
				names = append(names, filepath.Join(rel, e.Name()))
			}
		}
		if rel == "." {
			break
		}
	}
	if err == nil && len(names) == 0 {
		err = fmt.Errorf("no licence covers %s", dir)
	}
	return names, err
}
