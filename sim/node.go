package sim

import (
	"context"
	"fmt"
	"math/rand/v2"
	"runtime"
	"strings"
	"time"

	"github.com/kilnsim/kiln/internal/bucket"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim/internal/baton"
)

// A Node is a machine that runs one actor. Its name is also its host name.
//
// The methods that inject faults report whether they took effect: killing a node
// that is down, for one, does nothing.
type Node struct {
	w       *World
	name    string
	actor   nodes.Actor
	disk    *volume
	lives   *rand.Rand // seeds each process
	io      *rand.Rand // file latencies
	damage  *rand.Rand // what a power loss destroys, and which operations fail
	powered bool
	wall    time.Duration
	drift   int64    // in millionths
	proc    *process // nil while down
	last    *process

	diskFaults []*diskFault
	steps      steps
	lanes      nodeLanes

	listeners map[int]*listener
	conns     []*conn // open ends, oldest first
	nextPort  int
}

// A process is one life of a node.
type process struct {
	*Node
	id     baton.Proc
	life   int // its place among the world's
	paused bool
}

// Start adds a node with an empty disk and runs actor on it. It panics if the
// name is taken.
func (w *World) Start(name string, actor nodes.Actor) *Node {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.nodes[name] != nil {
		panic(fmt.Sprintf("sim: there is already a node named %q", name))
	}
	n := &Node{
		w: w, name: name, actor: actor, disk: newVolume("disk"),
		lives: w.Rand("lives/" + name), io: w.Rand("io/" + name), damage: w.Rand("damage/" + name),
		listeners: map[int]*listener{},
	}
	clock := w.Rand("clock/" + name)
	n.wall = Range{-w.config.ClockOffset, w.config.ClockOffset}.Draw(clock)
	n.drift = int64(w.config.ClockDrift * 1e6 * (2*clock.Float64() - 1))
	w.nodes[name] = n
	n.boot()
	return n
}

// Name returns the node's name.
func (n *Node) Name() string { return n.name }

// Up reports whether the node's actor is alive, paused or not.
func (n *Node) Up() bool {
	n.w.mu.Lock()
	defer n.w.mu.Unlock()
	return n.proc != nil
}

// Kill ends the node's process as SIGKILL does. No deferred call runs. Its
// connections close, and what it wrote stays in the files, synced or not.
func (n *Node) Kill() bool {
	return n.fault("kill", func() bool { return n.proc != nil }, n.halt)
}

// PowerOff cuts the node's power. Its peers hear nothing, and whatever it wrote
// without syncing, to its disk or to the store, may be lost or torn.
func (n *Node) PowerOff() bool {
	return n.fault("power-loss", func() bool { return n.powered }, func() {
		n.powered = false
		n.halt()
		n.disk.losePower(n)
		n.w.store.losePower(n)
	})
}

// Restart runs the actor of a node that is down again, on the files it left.
func (n *Node) Restart() bool {
	return n.fault("restart", func() bool { return n.proc == nil }, n.boot)
}

// Pause stops the node's goroutines as SIGSTOP does. Its clocks keep running,
// and connections to it are still accepted and filled.
func (n *Node) Pause() bool { return n.setPaused("pause", true) }

// Resume ends a pause.
func (n *Node) Resume() bool { return n.setPaused("resume", false) }

func (n *Node) setPaused(op string, paused bool) bool {
	return n.fault(op, func() bool { return n.proc != nil && n.proc.paused != paused }, func() {
		n.proc.paused = paused
		n.proc.id.SetPaused(paused)
	})
}

// JumpClock moves the node's wall clock by d, for this life and later ones.
// Timers and monotonic readings do not move.
func (n *Node) JumpClock(d time.Duration) bool {
	return n.fault("clock-jump "+d.String(), func() bool { return d != 0 }, func() {
		n.wall += d
		if n.proc != nil {
			n.proc.id.SetWallOffset(n.wall)
		}
	})
}

// WithClock calls f, which must not block, with time.Now reading the node's clocks, even if the
// node is paused or down. A checker needs that to ask whether another node's lease has run out.
func (n *Node) WithClock(f func()) {
	n.w.mu.Lock()
	p := n.last
	n.w.mu.Unlock()
	p.id.WithClock(f)
}

func always() bool { return true }

func (n *Node) fault(op string, possible func() bool, apply func()) bool {
	n.w.mu.Lock()
	ok := possible()
	if ok {
		n.w.trace.record(n.name, op, "", nil)
		apply()
	}
	p := n.w.procs[baton.Current()]
	self := p != nil && (p.paused || p.proc != p)
	n.w.mu.Unlock()
	if self {
		time.Sleep(time.Nanosecond) // a node that stopped itself goes no further
	}
	return ok
}

func (n *Node) boot() {
	p := &process{Node: n, id: baton.NewProc(n.lives.Uint64(), n.drift, uint32(n.w.config.SwitchOdds))}
	p.life, n.last, n.w.lives = len(n.w.lives), p, append(n.w.lives, Life{Node: n.name, From: n.w.Now()})
	p.id.SetWallOffset(n.wall)
	n.proc, n.w.procs[p.id] = p, p
	if !n.powered {
		n.powered = true
		n.rejoinNetwork()
	}
	env := nodes.Env{
		Name:  n.name,
		Net:   network{n},
		Disk:  mount{n, n.disk},
		Store: n.store(),
		Log:   n.logger(),
	}
	p.id.Go(func() {
		err := n.actor(context.Background(), env)
		n.w.mu.Lock()
		defer n.w.mu.Unlock()
		if err != nil {
			p.crash(err.Error(), "")
			return
		}
		n.w.trace.record(n.name, "exit", "", nil)
		n.halt()
	})
}

func (n *Node) store() nodes.Store {
	if n.w.config.Bucket != nil {
		return bucket.New(bucketClient{&n.w.objects, n}, n.w.objects.PartSize)
	}
	return nodes.DirStore(mount{n, n.w.store})
}

func (n *Node) halt() {
	if n.proc != nil {
		n.proc.reportUnfinishedPanic()
		n.proc.id.Kill()
		n.w.lives[n.proc.life].To = n.w.Now()
		n.proc = nil
	}
	n.leaveNetwork()
	n.w.objects.loseSender(n)
}

func (p *process) crash(cause, stack string) {
	p.w.trace.record(p.name, "crash", "", nil)
	p.w.crashes = append(p.w.crashes, Crash{Node: p.name, At: p.w.Now(), Cause: cause, Stack: stack})
	p.halt()
	if wait := p.w.config.RestartAfter; wait > 0 {
		p.w.outside.Go(func() {
			time.Sleep(wait)
			p.fault("restart", func() bool { return p.powered && p.last == p }, p.boot)
		})
	}
}

// reportUnfinishedPanic keeps a deferred call that blocks from hiding a panic.
func (p *process) reportUnfinishedPanic() {
	value, callers := p.id.UnfinishedPanic()
	if value == nil {
		return
	}
	var stack strings.Builder
	for frames, more := runtime.CallersFrames(callers), true; more; {
		var f runtime.Frame
		f, more = frames.Next()
		fmt.Fprintf(&stack, "%s\n\t%s:%d\n", f.Function, f.File, f.Line)
	}
	cause := fmt.Sprintf("panic, earlier, and still in a deferred call: %v", value)
	p.w.crashes = append(p.w.crashes, Crash{Node: p.name, At: p.w.Now(), Cause: cause, Stack: stack.String()})
}
