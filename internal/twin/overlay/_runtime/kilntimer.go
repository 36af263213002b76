// This file joins package runtime in simulation builds. It keeps the timers that
// simulated goroutines make.
//
// The runtime's own heap is built for many threads: it marks a changed timer, and
// later looks through all of them for the marks. Only the baton's holder touches this
// one, so it needs no lock, and a timer is moved at once, in logarithmic time.
//
// As in the runtime, a timer with a channel is in the heap only while a goroutine
// waits on that. Otherwise it fires when the channel is next looked at.

package runtime

import (
	"internal/abi"
	"internal/runtime/sys"
	"unsafe"
)

// A simDue is a place in the heap. Timers that are due together fire in order of tie.
type simDue struct {
	when  int64
	tie   uint64
	timer *timer
}

var simTimers []simDue

func (a *simDue) before(b *simDue) bool { return a.when < b.when || a.when == b.when && a.tie < b.tie }

// simSettle puts d where it belongs, starting from the vacant place i.
func simSettle(i int, d simDue) {
	heap := simTimers
	fill := func(from int) {
		heap[i] = heap[from]
		heap[i].timer.simPlace, i = int32(i+1), from
	}
	for i > 0 && d.before(&heap[(i-1)/4]) {
		fill((i - 1) / 4)
	}
	for 4*i+1 < len(heap) {
		first := 4*i + 1
		for j, end := first+1, min(first+4, len(heap)); j < end; j++ {
			if heap[j].before(&heap[first]) {
				first = j
			}
		}
		if !heap[first].before(&d) {
			break
		}
		fill(first)
	}
	heap[i], d.timer.simPlace = d, int32(i+1)
}

// simFile brings the heap into line with t.
func (t *timer) simFile() {
	i := int(t.simPlace) - 1
	if t.when > 0 && (!t.isChan || t.blocked > 0) {
		if i < 0 {
			i, simTimers = len(simTimers), append(simTimers, simDue{})
		}
		simSettle(i, simDue{t.when, simDraw(&simState.sched), t})
	} else if i >= 0 {
		end := len(simTimers) - 1
		last := simTimers[end]
		simTimers[end], t.simPlace = simDue{}, 0
		if simTimers = simTimers[:end]; i < end {
			simSettle(i, last)
		}
	}
}

// simSet is timer.modify and, if when is 0, timer.stop.
func (t *timer) simSet(when, period int64) (pending bool) {
	if t.simPlace != 0 && !simActive() {
		simState.foreign.Store(true)
		return false
	}
	pending = t.when > 0
	if t.isChan && timerchandrain(t.hchan()) {
		pending = true
	}
	t.when, t.period = when, period
	if when > 0 && when <= simBubble.now && !t.isChan {
		systemstack(func() { t.simFire() })
	} else {
		t.simFile()
	}
	return pending
}

// simPoll fires a timer whose channel nobody was waiting on.
func (t *timer) simPoll() {
	if t.simPlace == 0 && t.when > 0 && t.when <= simBubble.now {
		systemstack(func() { t.simFire() })
	}
}

// simFire runs on the system stack, which it lends to the timer's owner.
func (t *timer) simFire() {
	late := simBubble.now - t.when
	if t.period == 0 || t.simProc.gone() {
		t.when = 0
	} else if t.when += t.period * (1 + late/t.period); t.when < 0 {
		t.when = maxWhen
	}
	t.simFile()

	g0 := getg()
	g0.bubble, g0.simProc = &simBubble, t.simProc
	if raceenabled {
		context := &simBubble.timers.raceCtx
		if *context == 0 {
			*context = racegostart(abi.FuncPCABIInternal(simAdvance) + sys.PCQuantum)
		}
		raceacquirectx(*context, unsafe.Pointer(t))
		g0.racectx = *context
	}
	t.f(t.arg, t.seq, late)
	if raceenabled {
		racereleasemergeg(g0, simBubble.raceaddr())
		g0.racectx = 0
	}
	g0.bubble = nil
}

// simAdvance moves the clock to the next timer and fires all that are due.
func simAdvance() {
	if len(simTimers) == 0 {
		simState.stop, simState.outcome = true, simDeadlock
		return
	}
	if next := simTimers[0].when; next > simBubble.now {
		simBubble.now, simState.instant = next, 0
	}
	for len(simTimers) > 0 && simTimers[0].when <= simBubble.now {
		simTimers[0].timer.simFire()
	}
}

func simDropTimers() {
	for _, d := range simTimers {
		d.timer.when, d.timer.simPlace = 0, 0
	}
	simTimers = nil
}

// simSleepUntil is a sleep in true time, which simRouse can shorten. It leaves a handle for that in *sleeper.
//
//go:linkname simSleepUntil
func simSleepUntil(sleeper *unsafe.Pointer, elapsed int64) {
	gp := getg()
	if elapsed <= simElapsed() {
		return
	} else if gp.timer == nil {
		gp.timer = &timer{isFake: true}
		gp.timer.init(goroutineReady, gp)
	}
	*sleeper = unsafe.Pointer(gp.timer)
	if elapsed < simFar {
		simRouse(*sleeper, elapsed)
	}
	gopark(nil, nil, waitReasonSleep, traceBlockSleep, 1)
}

//go:linkname simRouse
func simRouse(sleeper unsafe.Pointer, elapsed int64) {
	(*timer)(sleeper).simSet(simEpoch+elapsed, 0)
}
