//go:build !linux

package loopback

import (
	"errors"
	"os"
	"runtime"
	"syscall"
)

// Supported says why this system cannot have a World, if it cannot.
func Supported() error {
	return errors.New("a real run needs Linux, for its many loopback addresses and for processes that die with their parent, and this is " + runtime.GOOS)
}

// Without a World, nothing calls these.

func tiedToParent() *syscall.SysProcAttr { return nil }
func pauseSignal(bool) os.Signal         { return nil }
func diedOfKill(*os.ProcessState) bool   { return false }
