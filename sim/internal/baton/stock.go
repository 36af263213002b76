//go:build !kilnsim

package baton

import "unsafe"

// Patched reports whether this binary has the deterministic runtime.
const Patched = false

// On the stock runtime no run can start, so nothing reaches the rest.
const stock = "baton: not built with the deterministic runtime"

func inside() bool     { return false }
func countLocks(int32) {}

func run(uint64, func(), func(any), func(int), func(string)) int { panic(stock) }
func stop()                                                      { panic(stock) }
func elapsed() int64                                             { panic(stock) }
func handOffs() uint64                                           { panic(stock) }
func trueSpan(int64) int64                                       { panic(stock) }
func sleepUntil(*unsafe.Pointer, int64)                          { panic(stock) }
func rouse(unsafe.Pointer, int64)                                { panic(stock) }
func switches() int                                              { panic(stock) }
func newProc(uint64, int64, uint32) unsafe.Pointer               { panic(stock) }
func currentProc() unsafe.Pointer                                { panic(stock) }
func goIn(unsafe.Pointer, func())                                { panic(stock) }
func kill(unsafe.Pointer)                                        { panic(stock) }
func setPaused(unsafe.Pointer, bool)                             { panic(stock) }
func setWall(unsafe.Pointer, int64)                              { panic(stock) }
func unfinishedPanic(unsafe.Pointer) (any, []uintptr)            { panic(stock) }
func withClock(unsafe.Pointer, func())                           { panic(stock) }
