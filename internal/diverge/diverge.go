// Package diverge finds where two runs that should be the same part ways.
package diverge

import (
	"bufio"
	"fmt"
	"io"
	"strings"
)

// First compares two traces, a line for each event. It describes the first event that
// differs, or returns "" if none does.
func First(a, b io.Reader) string {
	first, second := bufio.NewReader(a), bufio.NewReader(b)
	for n := 1; ; n++ {
		x, _ := first.ReadString('\n') // at the end, it is empty
		y, _ := second.ReadString('\n')
		if strings.TrimSuffix(x, "\n") != strings.TrimSuffix(y, "\n") || (x == "") != (y == "") {
			return fmt.Sprintf("event %d is %s in one run and %s in the other", n, describe(x), describe(y))
		} else if x == "" {
			return ""
		}
	}
}

func describe(line string) string {
	if line == "" {
		return "missing"
	}
	return fmt.Sprintf("%q", strings.TrimSuffix(line, "\n"))
}
