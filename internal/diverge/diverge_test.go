package diverge_test

import (
	"strings"
	"testing"

	"github.com/kilnsim/kiln/internal/diverge"
)

func TestFirst(t *testing.T) {
	for _, c := range [][3]string{
		{"", "", ""},
		{"a\nb\n", "a\nb\n", ""},
		{"a\nb\nc\n", "a\nx\ny\n", `event 2 is "b" in one run and "x" in the other`},
		{"a\n", "a\nb", `event 2 is missing in one run and "b" in the other`},
	} {
		if got := diverge.First(strings.NewReader(c[0]), strings.NewReader(c[1])); got != c[2] {
			t.Errorf("%q and %q: got %q", c[0], c[1], got)
		}
	}
}
