// This file joins package runtime in simulation builds. It is the
// scheduler; the edits in ../edits.go only call into it.
//
// One goroutine of the simulation holds the baton and may run. When it blocks
// or exits, the seed draws the next from simState.ready; when none is ready,
// the clock jumps to the next timer. The garbage collector and the operating
// system may interrupt the holder but never move the baton, so they cannot
// change what happens. Only the holder touches simState, which therefore needs
// no lock.
//
// Simulated goroutines belong to a synctest bubble for its fake clock alone.
// The bubble's own timers and its idleness accounting are not used.

package runtime

import (
	"internal/abi"
	"internal/runtime/atomic"
	"internal/runtime/maps"
	"internal/runtime/sys"
	"unsafe"
)

const (
	simEpoch = 946684800e9 // 2000-01-01 UTC, where every run starts

	// simMaxSwitches bounds the hand-offs at one instant. Past it, goroutines
	// are taken to be waking each other forever.
	simMaxSwitches = 50_000_000

	// simTurnsInARow is how many hand-offs may bypass the runtime's scheduler, which
	// has the goroutines outside the simulation to run.
	simTurnsInARow = 64

	// simStackSize spares most goroutines the copying of a growing stack.
	simStackSize = 8 << 10

	// simProcessors is what GOMAXPROCS and NumCPU tell simulated code.
	simProcessors = 2
)

// Why a run ended. Package baton mirrors these.
const (
	simStopped = iota
	simDeadlock
	simLivelock
	simForeignWake
)

// simBubble serves every run of the process, so that a channel which a library
// made in one run and kept is still usable in the next.
var simBubble synctestBubble

// A simProc is one life of one node: the goroutines that die and pause together.
type simProc struct {
	run    uint64 // the run it belongs to; it is dead in later ones
	dead   bool
	paused bool
	held   guintptr // goroutines that became ready while paused, through g.simNext
	wall   int64    // added to the wall clock, and never to the monotonic one
	rand   uint64   // stream behind math/rand and crypto/rand

	drift      int64  // millionths by which both clocks run fast
	switchOdds uint32 // one turn in so many is cut short; 0 for none
}

var simState struct {
	run     uint64
	seed    uint64
	sched   uint64 // stream behind scheduling, select and timer ties
	root    *g     // the caller of simRun
	stop    bool
	outcome int
	foreign atomic.Bool   // something outside tried to wake a simulated goroutine
	turns   uint64        // hand-offs so far
	total   atomic.Uint64 // nearly the same, for the watchdog
	instant int           // hand-offs since the clock last moved

	switchIn uint32 // switch points until the present turn is cut short; 0 for never
	switches int    // how often that has happened

	onPanic func(any)
	onExit  func(int)
	onLeak  func(string)

	n     int
	ready [1 << 20]guintptr // fixed, because ready may not allocate
}

//go:nosplit
func simActive() bool { return getg().bubble == &simBubble }

// simMix is the SplitMix64 finalizer.
//
//go:nosplit
func simMix(z uint64) uint64 {
	z = (z ^ z>>30) * 0xbf58476d1ce4e5b9
	z = (z ^ z>>27) * 0x94d049bb133111eb
	return z ^ z>>31
}

//go:nosplit
func simDraw(stream *uint64) uint64 {
	*stream += 0x9e3779b97f4a7c15
	return simMix(*stream)
}

func simChoose(n uint32) uint32 {
	return uint32(simDraw(&simState.sched) >> 32 * uint64(n) >> 32)
}

// simRandn replaces cheaprandn where the result is visible to the program.
func simRandn(n uint32) uint32 {
	if simActive() {
		return simChoose(n)
	}
	return cheaprandn(n)
}

// simMapRand gives map seeds and iteration offsets. It is a function of the
// seed and the time, not a stream, so that a cache which one process fills
// lazily and another has already filled cannot shift later draws.
//
//go:nosplit
func simMapRand() uint64 {
	if simActive() {
		return simMix(simState.seed ^ simMix(uint64(simBubble.now)))
	}
	return 1 // maps filled by package initializers get one layout in every process
}

//go:linkname simUserRand
func simUserRand() uint64 {
	if simActive() {
		return simDraw(&getg().simProc.rand)
	}
	return rand()
}

//go:linkname simReadRandom
func simReadRandom(b []byte) bool {
	if !simActive() {
		return false
	}
	for i := range b {
		b[i] = byte(simUserRand())
	}
	return true
}

func (p *simProc) gone() bool { return p != nil && (p.dead || p.run != simState.run) }

// simYields reports whether gp gives up the baton as it parks. It does for
// every wait that another goroutine of the program ends. It keeps the baton
// through the runtime's own waits, whose timing is not ours.
func simYields(gp *g) bool {
	if gp.bubble != &simBubble {
		return false
	}
	switch gp.waitreason {
	case waitReasonChanReceive, waitReasonChanSend, waitReasonSelect, waitReasonSyncWaitGroupWait,
		waitReasonSyncMutexLock, waitReasonSyncRWMutexLock, waitReasonSyncRWMutexRLock:
		return true
	}
	return gp.waitreason.isIdleInSynctest()
}

func simEnqueue(gp *g) {
	if simState.n == len(simState.ready) {
		fatal("kiln: more than 1,048,576 simulated goroutines are ready at once")
	}
	simState.ready[simState.n].set(gp)
	simState.n++
}

// simLockChan locks a channel. With one processor, it is enough not to be preempted.
func simLockChan(c *hchan) {
	if gomaxprocs == 1 {
		getg().m.locks++
	} else {
		lock(&c.lock)
	}
}

// simUnlockChan does the rest of that, if l was not really locked.
func simUnlockChan(l *mutex) bool {
	if gomaxprocs != 1 || l.key != 0 {
		return false
	}
	releasem(getg().m)
	return true
}

// simWake takes over from ready for a goroutine that gave up the baton.
func simWake(gp *g) {
	gp.simParked = false
	mp := getg().m
	if mp.g0.bubble == &simBubble || mp.curg != nil && mp.curg.bubble == &simBubble {
		simEnqueue(gp)
	} else if !gp.simProc.gone() {
		simState.foreign.Store(true)
	}
}

// simHandOff passes the baton. It runs on the system stack, just before schedule.
// If direct, it may run the next holder itself, and then does not return.
func simHandOff(direct bool) {
	s := &simState
	s.switchIn = 0
	for !s.stop {
		switch {
		case s.foreign.Load():
			s.stop, s.outcome = true, simForeignWake
		case s.instant > simMaxSwitches:
			s.stop, s.outcome = true, simLivelock
		case s.n == 0:
			simAdvance()
		default:
			i := 0
			if s.n > 1 {
				i = int(simChoose(uint32(s.n)))
			}
			gp := s.ready[i].ptr()
			s.n--
			s.ready[i] = s.ready[s.n]
			if p := gp.simProc; p.gone() {
				continue
			} else if p.paused {
				gp.simNext = p.held
				p.held.set(gp)
				continue
			}
			simPlanSwitch(gp)
			s.instant++
			s.turns++
			mp := getg().m
			if s.turns%simTurnsInARow != 0 && direct && mp.lockedg == 0 && gp.lockedm == 0 && gcBlackenEnabled == 0 && !sched.gcwaiting.Load() {
				execute(gp, true)
			}
			s.total.Store(s.turns)
			runqput(mp.p.ptr(), gp, true)
			return
		}
	}
	ready(s.root, 0, true)
}

// simRun runs main as the first goroutine of a simulation, until simStop.
//
//go:linkname simRun
func simRun(seed uint64, main func(), onPanic func(any), onExit func(int), onLeak func(string)) int {
	s := &simState
	s.run++
	s.seed, s.sched = simMix(seed), simMix(^seed)
	s.root, s.stop, s.outcome, s.n, s.instant = getg(), false, simStopped, 0, 0
	s.switches = 0
	s.foreign.Store(false)
	s.onPanic, s.onExit, s.onLeak = onPanic, onExit, onLeak
	simBubble.id = 1 << 62
	simBubble.now = simEpoch
	debug.adaptivestackstart, startingStackSize = 0, simStackSize

	simStart((*simProc)(simNewProc(seed, 0, 0)), main)
	gopark(func(*g, unsafe.Pointer) bool {
		simHandOff(false)
		return true
	}, nil, waitReasonSynctestRun, traceBlockSynctest, 0)

	if raceenabled {
		raceacquire(simBubble.raceaddr())
	}
	s.run++
	s.onPanic, s.onExit, s.onLeak = nil, nil, nil
	simDropTimers()
	return s.outcome
}

func simStart(p *simProc, f func()) {
	gp, pc := getg(), sys.GetCallerPC()
	systemstack(func() {
		newg := newproc1(*(**funcval)(unsafe.Pointer(&f)), gp, pc, false, waitReasonZero)
		newg.bubble, newg.simProc = &simBubble, p
		simEnqueue(newg)
	})
}

// simStop ends the run when the caller next blocks or exits.
//
//go:linkname simStop
func simStop() {
	if raceenabled {
		racereleasemerge(simBubble.raceaddr())
	}
	simState.stop = true
}

//go:linkname simHandOffs
func simHandOffs() uint64 { return simState.total.Load() }

//go:linkname simElapsed
func simElapsed() int64 { return simBubble.now - simEpoch }

//go:linkname simInside
func simInside() bool { return simActive() }

//go:linkname simNewProc
func simNewProc(seed uint64, drift int64, switchOdds uint32) unsafe.Pointer {
	return unsafe.Pointer(&simProc{run: simState.run, rand: simMix(seed), drift: drift, switchOdds: switchOdds})
}

//go:linkname simCurrentProc
func simCurrentProc() unsafe.Pointer { return unsafe.Pointer(getg().simProc) }

//go:linkname simGo
func simGo(p unsafe.Pointer, f func()) { simStart((*simProc)(p), f) }

//go:linkname simKill
func simKill(p unsafe.Pointer) { (*simProc)(p).dead = true }

//go:linkname simSetPaused
func simSetPaused(proc unsafe.Pointer, paused bool) {
	p := (*simProc)(proc)
	p.paused = paused
	for !paused && p.held != 0 {
		gp := p.held.ptr()
		p.held = gp.simNext
		simEnqueue(gp)
	}
}

// simPanic takes an unrecovered panic away from the process. It does not return.
func simPanic(value any) {
	runningPanicDefers.Add(-1)
	getg().simUnwinding = nil
	simState.onPanic(value)
	block()
}

// A simUnwinding is the outermost panic of a goroutine that is running its
// deferred calls. If one of those blocks, simPanic is never reached.
type simUnwinding struct {
	value any
	stack []uintptr
}

func simNotePanic(value any) {
	if gp := getg(); gp._panic == nil || gp.simUnwinding == nil {
		stack := make([]uintptr, 32)
		gp.simUnwinding = &simUnwinding{value, stack[:callers(2, stack)]}
	}
}

// simUnfinishedPanic returns a panic that a goroutine of proc is in the middle of.
//
//go:linkname simUnfinishedPanic
func simUnfinishedPanic(proc unsafe.Pointer) (value any, stack []uintptr) {
	if runningPanicDefers.Load() == 0 {
		return nil, nil
	}
	forEachGRace(func(gp *g) {
		if u := gp.simUnwinding; u != nil && gp.simProc == (*simProc)(proc) && gp._panic != nil {
			value, stack = u.value, u.stack
		}
	})
	return value, stack
}

// simExit does the same for os.Exit.
func simExit(code int) {
	simState.onExit(code)
	block()
}

//go:linkname simLeak
func simLeak(what string) {
	if simActive() {
		simState.onLeak(what)
	}
}

// simCheckRange reports a loop whose order follows heap addresses, going by its
// first key. The order of a map that has never outgrown one group does not depend
// on hashes. Package context sorts what it finds.
func simCheckRange(t *abi.MapType, m *maps.Map, it *maps.Iter) {
	if m.OrderedByHash() && simHashesAddress(t.Key, it.Key()) && toRType(t.Key).string() != "context.canceler" {
		simLeak("ranged over a map keyed by address, whose order differs from run to run")
	}
}

func simHashesAddress(t *abi.Type, p unsafe.Pointer) bool {
	switch t.Kind() {
	case abi.Pointer, abi.Chan, abi.UnsafePointer:
		return true
	case abi.Array:
		array := t.ArrayType()
		return array.Len > 0 && simHashesAddress(array.Elem, p)
	case abi.Struct:
		for _, f := range t.StructType().Fields {
			if simHashesAddress(f.Typ, add(p, f.Offset)) {
				return true
			}
		}
	case abi.Interface:
		e := *(*eface)(p)
		if e._type != nil && len(t.InterfaceType().Methods) > 0 {
			e._type = (*iface)(p).tab.Type
		}
		return e._type != nil && (e._type.IsDirectIface() || simHashesAddress(e._type, e.data))
	}
	return false
}
