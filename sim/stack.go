package sim

import (
	"fmt"
	"path"
	"runtime"
	"runtime/debug"
	"strings"
)

// callerStack is the current stack, from below the runtime's call to a hook.
func callerStack() string { return stackBelow(string(debug.Stack()), "/kilnsim.go:") }

// stackBelow drops the frames down to the first that is in the given file.
func stackBelow(stack, file string) string {
	if _, below, ok := strings.Cut(stack, file); ok {
		_, stack, _ = strings.Cut(below, "\n")
	}
	return stack
}

// callerLine is the innermost line, below the runtime's call to a hook, that is not the
// standard library's.
func callerLine() string {
	callers := make([]uintptr, 64)
	goroot := "" // "." with -trimpath, which leaves only the want of a dot to go by
	for frames, more := runtime.CallersFrames(callers[:runtime.Callers(1, callers)]), true; more; {
		var f runtime.Frame
		f, more = frames.Next()
		first, _, _ := strings.Cut(f.File, "/")
		if path.Base(f.File) == "kilnsim.go" {
			goroot = path.Dir(path.Dir(f.File))
		} else if goroot == "." && strings.Contains(first, ".") || len(goroot) > 1 && !strings.HasPrefix(f.File, goroot+"/") {
			return fmt.Sprintf("%s:%d", f.File, f.Line)
		}
	}
	return "an unknown line"
}
