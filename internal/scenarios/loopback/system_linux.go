package loopback

import (
	"os"
	"syscall"
)

// Supported says why this system cannot have a World, if it cannot.
func Supported() error { return nil }

// tiedToParent has the kernel kill a child, stopped or not, when its parent dies. In a group of
// its own, the child does not get the terminal's Ctrl-C, which would look like a crash.
func tiedToParent() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}
}

func pauseSignal(paused bool) os.Signal {
	if paused {
		return syscall.SIGSTOP
	}
	return syscall.SIGCONT
}

func diedOfKill(state *os.ProcessState) bool {
	status, ok := state.Sys().(syscall.WaitStatus)
	return ok && status.Signaled() && status.Signal() == syscall.SIGKILL
}
