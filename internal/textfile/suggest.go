package textfile

import (
	"fmt"
	"strings"
)

// Suggest helps someone who typed a word that is not among the choices. It names
// a choice that is close, or else all of them.
func Suggest(typed string, choices []string) string {
	best, least := "", 3
	for _, c := range choices {
		if len(typed) > len(c)+2 {
			continue
		}
		if d := editDistance(strings.ToLower(typed), c); d < least && d < len(c) {
			best, least = c, d
		}
	}
	if best != "" {
		return fmt.Sprintf("did you mean %q?", best)
	}
	return "the choices are " + strings.Join(choices, ", ")
}

// editDistance counts a swap of two neighbours as one edit, like an insertion, a deletion or a change.
func editDistance(a, b string) int {
	d := make([][]int, len(a)+1)
	for i := range d {
		d[i] = make([]int, len(b)+1)
		for j := range d[i] {
			switch {
			case i == 0 || j == 0:
				d[i][j] = i + j
			case a[i-1] == b[j-1]:
				d[i][j] = d[i-1][j-1]
			case i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1]:
				d[i][j] = 1 + min(d[i-2][j-2], d[i-1][j], d[i][j-1])
			default:
				d[i][j] = 1 + min(d[i-1][j-1], d[i-1][j], d[i][j-1])
			}
		}
	}
	return d[len(a)][len(b)]
}
