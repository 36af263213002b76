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

func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
