// This file joins package runtime in simulation builds. It stands in for the
// operating system's preemption.
//
// Computing takes no virtual time, so left alone a goroutine would run from one
// wait to the next with nothing in between. Now and then a turn with the baton is
// therefore cut short, at a lock or a channel, by a short sleep.
//
// A goroutine that holds a lock is never put to sleep: its node could be killed
// then, and a library's lock is shared by every node in the process.

package runtime

import (
	"internal/stringslite"
	_ "unsafe"
)

const (
	simSwitchDepth = 12 // a switch comes at one of a turn's first so many points
	simSwitchBits  = 23 // and lasts for a power of two of nanoseconds, up to 4 ms
)

// simUnswitched has the functions in which there is no switch, by prefix. The harness
// stands outside the nodes' time. The libraries fill caches under a lock on first use,
// which would make a run depend on what its process had done before.
var simUnswitched = [...]string{
	"github.com/kilnsim/kiln/sim.", "github.com/kilnsim/kiln/faults.", "github.com/kilnsim/kiln/internal/scenarios",
	"github.com/kilnsim/kiln/simtest.", "github.com/kilnsim/kiln/history.",
	"runtime.", "sync.", "internal/", "reflect.", "time.", "context.", "log.", "log/", "os.", "syscall.", "unique.", "testing.",
	"crypto/", "encoding/", "math/", "mime.", "net.", "regexp.",
	"google.golang.org/protobuf/", "github.com/hashicorp/go-msgpack/", "github.com/hashicorp/go-hclog.", "pgregory.net/rapid.",
}

// simPlanSwitch decides whether the turn that gp is about to have is cut short.
func simPlanSwitch(gp *g) {
	if p := gp.simProc; p != nil && p.switchOdds > 0 && simChoose(p.switchOdds) == 0 {
		simState.switchIn = 1 + simChoose(1+simChoose(simSwitchDepth))
	}
}

// simSwitchPoint must be called directly by the function that the program called.
func simSwitchPoint() {
	if simState.switchIn > 0 {
		simMaybeSwitch()
	}
}

//go:linkname simLocking
func simLocking() {
	if gp := getg(); gp.bubble == &simBubble {
		if simState.switchIn > 0 {
			simMaybeSwitch()
		}
		gp.simLocks++
	}
}

//go:linkname simTookLock
func simTookLock() { getg().simLocks++ }

//go:linkname simCountLocks
func simCountLocks(more int32) { getg().simLocks += more }

//go:linkname simUnlocked
func simUnlocked() {
	if gp := getg(); gp.bubble == &simBubble {
		gp.simLocks = max(gp.simLocks-1, 0) // another goroutine may have taken it
		if simState.switchIn > 0 {
			simMaybeSwitch()
		}
	}
}

//go:noinline
func simMaybeSwitch() {
	gp := getg()
	if gp.bubble != &simBubble || gp != gp.m.curg || gp.simLocks > 0 {
		return
	}
	var caller [1]uintptr
	if callers(3, caller[:]) == 0 {
		return
	}
	name := FuncForPC(caller[0] - 1).Name()
	for _, prefix := range simUnswitched {
		if stringslite.HasPrefix(name, prefix) {
			return
		}
	}
	if simState.switchIn--; simState.switchIn == 0 {
		simState.switches++
		timeSleep(1 << simChoose(simSwitchBits))
	}
}

//go:linkname simSwitches
func simSwitches() int { return simState.switches }

// simRunNumber is 0 outside a simulation.
//
//go:linkname simRunNumber
func simRunNumber() uint64 {
	if simActive() {
		return simState.run
	}
	return 0
}
