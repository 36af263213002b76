// Package filepattern is how a fault names the files that it strikes: by a pattern of
// [path.Match] for the name without its directory. The empty pattern matches all.
package filepattern

import (
	"path"
	"strings"
)

// Valid reports whether a pattern can match any file.
func Valid(pattern string) bool {
	_, err := path.Match(pattern, "")
	return err == nil && !strings.Contains(pattern, "/")
}

// Match reports whether a pattern covers the named file.
func Match(pattern, name string) bool {
	matched, _ := path.Match(pattern, path.Base(name))
	return matched || pattern == ""
}
