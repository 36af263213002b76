package testkit

import (
	"fmt"
	"math/rand/v2"
	"runtime"
)

// OwnLoopback returns an IP address on which no other test is likely to take a port while
// its node is down. Only Linux has more than one such address to choose from.
func OwnLoopback() string {
	if runtime.GOOS != "linux" {
		return "127.0.0.1"
	}
	return fmt.Sprintf("127.%d.%d.%d", 1+rand.IntN(250), rand.IntN(250), 1+rand.IntN(250))
}
