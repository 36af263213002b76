// Package diverge finds where two runs that should be the same part ways.
package diverge

import (
	"bufio"
	"fmt"
	"io"
)

// First compares two traces, a line for each event. It describes the first event that
// differs, or returns "" if none does.
func First(a, b io.Reader) string {
	first, second := bufio.NewReader(a), bufio.NewReader(b)
	for n := 1; ; n++ {
		x, moreX := next(first)
		y, moreY := next(second)
		if x != y {
			return fmt.Sprintf("event %d is %s in one run and %s in the other", n, x, y)
		} else if !moreX && !moreY {
			return ""
		}
	}
}

func next(trace *bufio.Reader) (event string, more bool) {
	line, err := trace.ReadString('\n')
	if err == nil {
		return fmt.Sprintf("%q", line[:len(line)-1]), true
	} else if line != "" {
		return fmt.Sprintf("%q", line), true
	}
	return "missing", false
}
