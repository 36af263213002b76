package overlay

// An edit changes one place in the standard library.
type edit struct {
	file  string // relative to GOROOT/src
	find  string
	put   string // replaces find; "§" in it stands for find
	count int    // how often find must occur; 0 means once
	only  string // the one Go release it is for; "" means all
}

// releases lists the Go releases on which the edits have been tested.
var releases = []string{"go1.26", "go1.27"}

var edits = []edit{
	// Goroutines and timers belong to a node.
	{file: "runtime/runtime2.go", find: "\tbubble  *synctestBubble\n",
		put: "§\tsimProc *simProc\n\tsimNext guintptr\n\tsimParked bool\n\tsimLocks int32\n\tsimUnwinding *simUnwinding\n"},
	{file: "runtime/proc.go", find: "\t\tnewg.bubble = callergp.bubble\n",
		put: "§\t\tnewg.simProc = callergp.simProc\n"},
	{file: "runtime/proc.go", find: "\tgp.timer = nil\n\tgp.bubble = nil\n",
		put: "§\tgp.simProc, gp.simUnwinding, gp.simLocks = nil, nil, 0\n"},
	{file: "runtime/time.go", find: "\tisSending atomic.Int32\n",
		put: "§\tsimProc *simProc\n\tsimPlace int32\n"},
	{file: "runtime/time.go", find: "\tlockInit(&t.mu, lockRankTimer)\n",
		put: "§\tif simActive() { t.simProc = getg().simProc }\n"},

	// The baton.
	{file: "runtime/proc.go", find: "\trunqput(mp.p.ptr(), gp, next)\n\twakep()\n",
		put: "\tif gp.simParked { simWake(gp); releasem(mp); return }\n§"},
	{file: "runtime/proc.go", find: "\t\tnewg := newproc1(fn, gp, pc, false, waitReasonZero)\n",
		put: "§\t\tif newg.bubble == &simBubble { simEnqueue(newg); return }\n"},
	{file: "runtime/proc.go", find: "\tbubble := gp.bubble\n\tif bubble != nil {\n\t\tbubble.incActive()\n",
		put: "\tsimYield := simYields(gp)\n\tgp.simParked = simYield\n§"},
	{file: "runtime/proc.go", find: "\t\tif !ok {\n\t\t\ttrace := traceAcquire()\n",
		put: "§\t\t\tgp.simParked = false\n"},
	{file: "runtime/proc.go", find: "\tif bubble != nil {\n\t\tbubble.decActive()\n\t}\n\n",
		put: "§\tif simYield { simHandOff(true) }\n"},
	{file: "runtime/proc.go", find: "\tgdestroy(gp)\n\tschedule()\n",
		put: "\tsimYield := gp.bubble == &simBubble\n" +
			"\tif simYield { gp.lockedm, gp.m.lockedg, gp.m.lockedExt = 0, 0, 0 }\n" +
			"\tgdestroy(gp)\n\tif simYield { simHandOff(true) }\n\tschedule()\n"},
	// Yielding takes a moment, so that a loop which polls lets the clock move.
	{file: "runtime/proc.go", find: "func Gosched() {\n",
		put: "§\tif simActive() { timeSleep(1000); return }\n"},
	{file: "runtime/proc.go", find: "goroutine is disabled.\n\t\t\tGosched()", put: "goroutine is disabled.\n\t\t\tmcall(gosched_m)"},
	// GC yields as often as the sweeper needs, which is not repeatable.
	{file: "runtime/mgc.go", find: "func GC() {\n",
		put: "§\tif gp := getg(); simActive() { gp.bubble = nil; defer func() { gp.bubble = &simBubble }() }\n"},
	{file: "runtime/proc.go", find: "\tif gp.bubble != nil {\n\t\tsystemstack(func() {\n\t\t\tgp.bubble.changegstatus(", put: "\tif gp.bubble == &simBubble { return }\n§"},
	{file: "runtime/synctest.go", find: "changegstatus(gp *g, oldval, newval uint32) {\n", put: notInSimulation},
	{file: "runtime/synctest.go", find: ") incActive() {\n", put: notInSimulation},
	{file: "runtime/synctest.go", find: ") decActive() {\n", put: notInSimulation},

	// What a run made may be used after it, as a test's cleanup does with its context.
	{file: "runtime/chan.go", find: "if b := getg().bubble; b != nil {", put: "if b := getg().bubble; b != nil && b != &simBubble {"},
	{file: "runtime/time.go", find: "\t\tc.timer = &t.timer\n", put: "§\t\tif simActive() { c.bubble = &simBubble }\n"},
	{file: "runtime/time.go", find: "func stopTimer(t *timeTimer) bool {\n", put: "§\tif t.simProc != nil { return t.stop() }\n"},

	// A worker has one processor, and so needs no atomic instructions to lock a channel.
	{file: "runtime/chan.go", find: "\tlock(&c.lock)\n", count: 4, put: "\tsimLockChan(c)\n"},
	{file: "runtime/select.go", find: "\tlock(&c.lock)\n", put: "\tsimLockChan(c)\n"},
	{file: "runtime/lock_spinbit.go", find: "func unlock2(l *mutex) {\n", put: "§\tif simUnlockChan(l) { return }\n"},

	// Mutexes neither spin nor starve by the real clock.
	{file: "runtime/proc.go", find: "func internal_sync_runtime_canSpin(i int) bool {\n",
		put: "§\tif simActive() { return false }\n"},
	{file: "runtime/sema.go", find: "func internal_sync_nanotime() int64 {\n",
		put: "§\tif simActive() { return simBubble.now }\n"},

	// Extra switches, and the count of held locks that forbids them.
	{file: "sync/mutex.go", find: "\tm.mu.Lock()\n", put: "\tsimLocking()\n§"},
	{file: "sync/mutex.go", find: "\treturn m.mu.TryLock()\n", put: "\tif !m.mu.TryLock() { return false }\n\tsimTookLock()\n\treturn true\n"},
	{file: "sync/mutex.go", find: "\tm.mu.Unlock()\n", put: "§\tsimUnlocked()\n"},
	{file: "sync/rwmutex.go", find: "func (rw *RWMutex) RLock() {\n", put: "§\tsimLocking()\n"},
	{file: "sync/rwmutex.go", find: "\t\t\t\trace.Acquire(unsafe.Pointer(&rw.readerSem))\n\t\t\t}\n", put: "§\t\t\tsimTookLock()\n"},
	{file: "sync/rwmutex.go", find: "\t}\n}\n\nfunc (rw *RWMutex) rUnlockSlow", put: "\t}\n\tsimUnlocked()\n}\n\nfunc (rw *RWMutex) rUnlockSlow"},
	{file: "sync/rwmutex.go", find: "func (rw *RWMutex) Lock() {\n", put: "§\tsimLocking()\n"},
	{file: "sync/rwmutex.go", find: "\t\trace.Acquire(unsafe.Pointer(&rw.writerSem))\n\t}\n\treturn true", put: "\t\trace.Acquire(unsafe.Pointer(&rw.writerSem))\n\t}\n\tsimTookLock()\n\treturn true"},
	{file: "sync/rwmutex.go", find: "\trw.w.Unlock()\n\tif race.Enabled {\n\t\trace.Enable()\n\t}\n", put: "§\tsimUnlocked()\n"},
	{file: "runtime/chan.go", find: "func chansend1(c *hchan, elem unsafe.Pointer) {\n", put: switchPoint},
	{file: "runtime/chan.go", find: "func chanrecv1(c *hchan, elem unsafe.Pointer) {\n", put: switchPoint},
	{file: "runtime/chan.go", find: "func chanrecv2(c *hchan, elem unsafe.Pointer) (received bool) {\n", put: switchPoint},
	{file: "runtime/chan.go", find: "func selectnbsend(c *hchan, elem unsafe.Pointer) (selected bool) {\n", put: switchPoint},
	{file: "runtime/chan.go", find: "func selectnbrecv(elem unsafe.Pointer, c *hchan) (selected, received bool) {\n", put: switchPoint},
	{file: "runtime/chan.go", find: "func closechan(c *hchan) {\n", put: switchPoint},
	{file: "runtime/select.go", find: "nsends, nrecvs int, block bool) (int, bool) {\n", put: switchPoint},

	// A pool keeps what it is given, whatever the garbage collector does.
	{file: "sync/pool.go", find: "\tNew func() any\n", put: "§\tsim simPool\n"},
	{file: "sync/pool.go", find: "func (p *Pool) Put(x any) {\n", put: "§\tif x != nil && p.sim.active() { p.sim.put(x); return }\n"},
	{file: "sync/pool.go", find: "func (p *Pool) Get() any {\n", put: "§\tif p.sim.active() { return p.sim.get(p.New) }\n"},

	// Clocks and timers.
	{file: "runtime/time.go", find: "func time_runtimeNano() int64 {\n", put: "§\tif simActive() { return simMonotonic() }\n"},
	{file: "runtime/time.go", find: "\twhen := now + ns\n", put: "\twhen := now + simTrueSpan(ns)\n"},
	{file: "runtime/time.go", find: "\tt.modify(when, period, f, arg, 0)\n\tt.init = true\n", put: inTrueTime},
	{file: "runtime/time.go", find: "\treturn t.reset(when, period)\n", put: inTrueTime},
	{file: "runtime/time.go", find: "func time_runtimeNow() (sec int64, nsec int32, mono int64) {\n",
		put: "§\tif simActive() { return simNow() }\n"},
	{file: "time/time.go", find: "var startNano int64 = runtimeNano() - 1\n",
		put: "var startNano int64\n"},
	{file: "runtime/time.go", find: "func (t *timer) stop() bool {\n", put: "§\tif t.simProc != nil { return t.simSet(0, 0) }\n"},
	{file: "runtime/time.go", find: "\t\tthrow(\"timer period must be non-negative\")\n\t}\n",
		put: "§\tif t.simProc != nil {\n\t\tif f != nil { t.f, t.arg, t.seq = f, arg, seq }\n\t\treturn t.simSet(when, period)\n\t}\n"},
	{file: "runtime/time.go", find: "func (t *timer) maybeRunChan(c *hchan) {\n", put: "§\tif t.simProc != nil && simActive() { t.simPoll(); return }\n"},
	{file: "runtime/time.go", find: "func blockTimerChan(c *hchan) {\n",
		put: "§\tif t := c.timer; t.simProc != nil && simActive() { t.blocked++; t.simFile(); return }\n"},
	{file: "runtime/time.go", find: "func unblockTimerChan(c *hchan) {\n", put: "§\tif t := c.timer; t.simProc != nil { t.blocked--; t.simFile(); return }\n"},

	// Randomness.
	{file: "runtime/select.go", find: "cheaprandn(uint32(norder + 1))", put: "simRandn(uint32(norder + 1))"},
	{file: "runtime/rand.go", find: "func rand() uint64 {\n", put: "§\tif simActive() { return simMapRand() }\n"},
	{file: "runtime/rand.go", find: "func maps_rand() uint64 {\n\treturn rand()",
		put: "func maps_rand() uint64 {\n\treturn simMapRand()"},
	{file: "runtime/alg.go", only: "go1.26", find: "= bootstrapRand()", put: fixedHashKey},
	{file: "runtime/alg.go", only: "go1.26", find: "= uintptr(bootstrapRand())", put: fixedHashWord},
	{file: "internal/runtime/maps/runtime_alg.go", only: "go1.27", find: "= bootstrapRand()", put: fixedHashKey},
	{file: "internal/runtime/maps/runtime_alg.go", only: "go1.27", find: "= uintptr(bootstrapRand())", put: fixedHashWord},
	{file: "math/rand/rand.go", find: "runtime_rand runtime.rand\n", put: "runtime_rand runtime.simUserRand\n"},
	{file: "math/rand/v2/rand.go", find: "runtime_rand runtime.rand\n", put: "runtime_rand runtime.simUserRand\n"},
	{file: "crypto/internal/sysrand/rand.go", find: "var testingOnlyFailRead bool\n",
		put: "§//go:linkname simReadRandom runtime.simReadRandom\n//go:noescape\nfunc simReadRandom([]byte) bool\n"},
	{file: "crypto/internal/sysrand/rand.go", find: "func Read(b []byte) {\n",
		put: "§\tif simReadRandom(b) { return }\n"},

	// A context cancels its children in the order of their making, not of their addresses.
	{file: "context/context.go", find: "\t\"sync\"\n", put: "\t\"slices\"\n§"},
	{file: "context/context.go", find: "\tchildren map[canceler]struct{}", put: "\tborn int\n\tchildren map[canceler]int"},
	{file: "context/context.go", find: "make(map[canceler]struct{})", put: "make(map[canceler]int)"},
	{file: "context/context.go", find: "p.children[child] = struct{}{}", put: "p.born++; p.children[child] = p.born"},
	{file: "context/context.go", find: "\tfor child := range c.children {\n",
		put: "\tvar ordered []canceler\n§\t\tordered = append(ordered, child)\n\t}\n" +
			"\tslices.SortFunc(ordered, func(a, b canceler) int { return c.children[a] - c.children[b] })\n" +
			"\tfor _, child := range ordered {\n"},

	// The machine's size is hidden.
	{file: "runtime/debug.go", find: "func GOMAXPROCS(n int) int {\n", put: fixedProcessors},
	{file: "runtime/debug.go", find: "func NumCPU() int {\n", put: fixedProcessors},

	// A panic or an exit ends one node, not the process.
	{file: "runtime/panic.go", find: "\tpreprintpanics(&p)\n", put: "\tif simActive() { simPanic(e) }\n§"},
	{file: "runtime/panic.go", find: "\trunningPanicDefers.Add(1)\n", put: "§\tif simActive() { simNotePanic(e) }\n"},
	{file: "runtime/panic.go", find: "func Goexit() {\n", put: "§\tgetg().simUnwinding = nil\n"},
	{file: "runtime/proc.go", find: "func os_beforeExit(exitCode int) {\n",
		put: "§\tif simActive() { simExit(exitCode) }\n"},

	// A run is a short process that touches its whole heap once. Huge pages spare it
	// most of the page faults, which are dear in a virtual machine.
	{file: "runtime/mem_linux.go", find: "\tif debug.disablethp != 0 {\n", put: "\tsysHugePageOS(v, n)\n§"},

	// Ways out of the simulation are reported.
	{file: "runtime/map.go", find: "\tit.Init(t, m)\n\tit.Next()\n", put: "§\tif simActive() { simCheckRange(t, m, it) }\n"},
	{file: "internal/runtime/maps/map.go", find: "\treturn m.used\n}\n",
		put: "§func (m *Map) OrderedByHash() bool { return m != nil && m.used > 1 && m.dirLen > 0 }\n"},
	{file: "internal/poll/fd_unix.go", find: "\t\"syscall\"\n", put: "§\t_ \"unsafe\"\n"},
	{file: "internal/poll/fd_unix.go", find: "func (fd *FD) Init(net string, pollable bool) error {\n",
		put: "//go:linkname simLeak runtime.simLeak\nfunc simLeak(string)\n\n" +
			"§\tsimLeak(\"opened a real file or socket\")\n"},
}

const (
	switchPoint     = "§\tsimSwitchPoint()\n"
	inTrueTime      = "\tif simActive() { when, period = simTrueTime(when), simTrueSpan(period) }\n§"
	notInSimulation = "§\tif bubble == &simBubble { return }\n"
	fixedProcessors = "§\tif simActive() { return simProcessors }\n"
	fixedHashKey    = "= uint64(i+1) * 0x9e3779b97f4a7c15"
	fixedHashWord   = "= uintptr(uint64(i+1) * 0x9e3779b97f4a7c15)"
)
