//go:build kilnsim

package baton

import "unsafe"

// Patched reports whether this binary has the deterministic runtime.
const Patched = true

//go:linkname run runtime.simRun
func run(seed uint64, main func(), onPanic func(any), onExit func(int), onLeak func(string)) int

//go:linkname stop runtime.simStop
func stop()

//go:linkname inside runtime.simInside
func inside() bool

//go:linkname elapsed runtime.simElapsed
func elapsed() int64

//go:linkname handOffs runtime.simHandOffs
func handOffs() uint64

//go:linkname newProc runtime.simNewProc
func newProc(seed uint64, drift int64, switchOdds uint32) unsafe.Pointer

//go:linkname trueSpan runtime.simTrueSpan
func trueSpan(span int64) int64

//go:linkname sleepUntil runtime.simSleepUntil
//go:noescape
func sleepUntil(sleeper *unsafe.Pointer, elapsed int64)

//go:linkname rouse runtime.simRouse
func rouse(sleeper unsafe.Pointer, elapsed int64)

//go:linkname switches runtime.simSwitches
func switches() int

//go:linkname currentProc runtime.simCurrentProc
func currentProc() unsafe.Pointer

//go:linkname goIn runtime.simGo
func goIn(p unsafe.Pointer, f func())

//go:linkname kill runtime.simKill
func kill(p unsafe.Pointer)

//go:linkname setPaused runtime.simSetPaused
func setPaused(p unsafe.Pointer, paused bool)

//go:linkname setWall runtime.simSetWall
func setWall(p unsafe.Pointer, offset int64)

//go:linkname unfinishedPanic runtime.simUnfinishedPanic
func unfinishedPanic(p unsafe.Pointer) (value any, stack []uintptr)

//go:linkname withClock runtime.simWithClock
func withClock(p unsafe.Pointer, f func())

//go:linkname countLocks runtime.simCountLocks
func countLocks(more int32)
