// This file joins package runtime in simulation builds. It gives each simProc a
// clock of its own.
//
// The bubble keeps true time, and every timer is set in that. A proc's monotonic
// clock runs at a fixed rate from the epoch, and its wall clock is that plus an
// offset. Rounding makes a timer late by its owner's clock, never early.

package runtime

import "unsafe"

const (
	simMillion = 1_000_000

	// simFar is a span that no run reaches, and whose scaling could overflow.
	simFar = 1 << 61
)

// simRate is the nanoseconds that the caller's clock counts in a true millisecond.
func simRate() int64 {
	if p := getg().simProc; p != nil {
		return simMillion + p.drift
	}
	return simMillion
}

// simScale returns span*times/over, rounded up if extra is over-1.
func simScale(span, times, over, extra int64) int64 {
	if times == over || span <= 0 || span > simFar {
		return span
	}
	return span/over*times + (span%over*times+extra)/over
}

// simTrueSpan is how long the caller's clock takes to count span.
//
//go:linkname simTrueSpan
func simTrueSpan(span int64) int64 {
	rate := simRate()
	return simScale(span, simMillion, rate, rate-1)
}

// simTrueTime is when the caller's monotonic clock reads when.
func simTrueTime(when int64) int64 { return simEpoch + simTrueSpan(when-simEpoch) }

func simMonotonic() int64 {
	return simEpoch + simScale(simBubble.now-simEpoch, simRate(), simMillion, 0)
}

func simNow() (sec int64, nsec int32, mono int64) {
	mono = simMonotonic()
	wall := mono
	if p := getg().simProc; p != nil {
		wall += p.wall
	}
	sec, nsec = wall/1e9, int32(wall%1e9)
	if nsec < 0 {
		sec, nsec = sec-1, nsec+1e9
	}
	return sec, nsec, mono
}

//go:linkname simSetWall
func simSetWall(p unsafe.Pointer, offset int64) { (*simProc)(p).wall = offset }

// simWithClock counts as holding a lock, so that f is not put to sleep as another's goroutine.
//
//go:linkname simWithClock
func simWithClock(p unsafe.Pointer, f func()) {
	gp := getg()
	own := gp.simProc
	gp.simProc = (*simProc)(p)
	gp.simLocks++
	defer func() {
		gp.simProc = own
		gp.simLocks--
	}()
	f()
}
