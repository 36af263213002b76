// Package baton is the simulator's handle on the patched runtime. The scheduler
// itself is internal/twin/overlay/_runtime/kilnsim.go.
package baton

import (
	"time"
	"unsafe"
)

// An Outcome says why a run ended.
type Outcome int

// The outcomes, in the runtime's order.
const (
	Stopped     Outcome = iota // Stop was called
	Deadlock                   // nothing is ready and no timer is set
	Livelock                   // goroutines keep running and the clock cannot move
	ForeignWake                // a goroutine outside the run woke one inside it
)

// Hooks are called on the goroutine concerned.
type Hooks struct {
	Panic func(value any)   // an unrecovered panic; the goroutine never runs again
	Exit  func(code int)    // os.Exit; likewise
	Leak  func(what string) // the goroutine did something that a seed cannot fix
}

// Run runs main in a new simulation. Calls must not overlap.
func Run(seed uint64, main func(), h Hooks) Outcome {
	return Outcome(run(seed, main, h.Panic, h.Exit, h.Leak))
}

// Stop ends the run when the caller next blocks or exits.
func Stop() { stop() }

// Inside reports whether the caller is a simulated goroutine.
func Inside() bool { return inside() }

// Elapsed is the virtual time since the run began.
func Elapsed() time.Duration { return time.Duration(elapsed()) }

// True is how much virtual time passes while the caller's clock counts d.
func True(d time.Duration) time.Duration { return time.Duration(trueSpan(int64(d))) }

// A Sleeper is a goroutine in [Sleeper.SleepUntil].
type Sleeper struct{ p unsafe.Pointer }

// SleepUntil blocks until [Elapsed] reaches then, or an earlier time given to Rouse.
func (s *Sleeper) SleepUntil(then time.Duration) { sleepUntil(&s.p, int64(then)) }

// Rouse changes when the sleep ends. It must not have ended.
func (s *Sleeper) Rouse(then time.Duration) { rouse(s.p, int64(then)) }

// CountLocks adds to the locks that the caller is taken to hold. With any, its turn is not cut short.
func CountLocks(more int32) { countLocks(more) }

// Switches counts the turns of the last run that were cut short.
func Switches() int { return switches() }

// HandOffs counts the process's goroutine switches, up to 64 behind. Any goroutine may call it.
func HandOffs() uint64 { return handOffs() }

// A Proc is a set of goroutines that die and pause together. A goroutine or a
// timer belongs to the Proc of the goroutine that made it.
type Proc struct{ p unsafe.Pointer }

// NewProc returns a Proc whose math/rand and crypto/rand follow seed, whose clocks run
// fast by drift millionths, and one in switchOdds of whose turns is cut short, if any is.
func NewProc(seed uint64, drift int64, switchOdds uint32) Proc {
	return Proc{newProc(seed, drift, switchOdds)}
}

// Current returns the caller's Proc.
func Current() Proc { return Proc{currentProc()} }

// Go starts f in p.
func (p Proc) Go(f func()) { goIn(p.p, f) }

// Kill makes sure that no goroutine of p is scheduled again.
func (p Proc) Kill() { kill(p.p) }

// SetPaused holds p's goroutines back, or lets them go.
func (p Proc) SetPaused(paused bool) { setPaused(p.p, paused) }

// SetWallOffset shifts p's wall clock. Timers and monotonic readings stay put.
func (p Proc) SetWallOffset(d time.Duration) { setWall(p.p, int64(d)) }

// WithClock calls f, which must not block, with p's clocks in the place of the caller's.
func (p Proc) WithClock(f func()) { withClock(p.p, f) }

// UnfinishedPanic returns a panic whose goroutine is blocked in a deferred call,
// so that Hooks.Panic has not heard of it. The value is nil if there is none.
func (p Proc) UnfinishedPanic() (value any, stack []uintptr) { return unfinishedPanic(p.p) }
