package cli

import (
	"io"
	"os"
	"testing"
)

func TestColorIsOnlyForATerminalThatWantsIt(t *testing.T) {
	terminal, err := os.OpenFile("/dev/ptmx", os.O_RDWR, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer terminal.Close()
	for _, c := range []struct {
		to                  io.Writer
		noColor, term, want string
	}{
		{terminal, "", "xterm", "\x1b[31mFAIL\x1b[0m"},
		{terminal, "1", "xterm", "FAIL"},
		{terminal, "", "dumb", "FAIL"},
		{io.Discard, "", "xterm", "FAIL"},
	} {
		t.Setenv("NO_COLOR", c.noColor)
		t.Setenv("TERM", c.term)
		if got := Red.Paint(c.to, "FAIL"); got != c.want {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}
