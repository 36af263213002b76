package loopback

import (
	"fmt"
	"os"
	"runtime"
)

// Strain says so if the machine has lately had more to run than cores to run it on, which
// can make a sound cluster miss a deadline. Otherwise it returns "".
func Strain() string {
	var load float64
	if text, err := os.ReadFile("/proc/loadavg"); err == nil {
		_, _ = fmt.Sscan(string(text), &load) // it stays 0
	}
	if load <= float64(runtime.NumCPU()) {
		return ""
	}
	return fmt.Sprintf("the load average was %.1f on %d cores, so the nodes may have been starved", load, runtime.NumCPU())
}
