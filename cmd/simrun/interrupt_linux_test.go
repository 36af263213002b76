package main

import (
	"bufio"
	"errors"
	"io"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/kilnsim/kiln/internal/testkit"
)

func TestCtrlCPrintsTheResultsSoFarAndLeavesNoProcess(t *testing.T) {
	t.Parallel()
	for who, sign := range map[string]int{"simrun alone": 1, "its whole group, as from a terminal": -1} {
		var stderr strings.Builder
		cmd := exec.CommandContext(t.Context(), "simrun", "run", "crash-recovery", "--duration", "1s", "--seeds", "1-1000000", "--recheck", "0", "--out", t.TempDir())
		cmd.Stderr, cmd.SysProcAttr = &stderr, &syscall.SysProcAttr{Setpgid: true}
		pipe, err := cmd.StdoutPipe()
		testkit.Must(t, errors.Join(err, cmd.Start()))
		out := bufio.NewReader(pipe)
		for range 2 {
			_, err := out.ReadString('\n')
			testkit.Must(t, err)
		}
		testkit.Must(t, syscall.Kill(sign*cmd.Process.Pid, syscall.SIGINT))
		rest, err := io.ReadAll(out)
		testkit.Must(t, err)
		if got := status(cmd.Wait()); got != exitNoVerdict || !regexp.MustCompile(`\d+ passed, 0 failed, 0 unknown`).Match(rest) || !strings.Contains(stderr.String(), "interrupted") {
			t.Errorf("after a signal to %s, the status is %d, with\n%s%s", who, got, rest, &stderr)
		}
		if err := syscall.Kill(-cmd.Process.Pid, 0); !errors.Is(err, syscall.ESRCH) {
			t.Errorf("after a signal to %s, a process is left: %v", who, err)
		}
	}
}
