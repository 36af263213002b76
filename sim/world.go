package sim

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/kilnsim/kiln/sim/internal/baton"
)

// A World is a set of nodes, the network between them and the store they share.
// Its methods, and those of its nodes, may be called only inside [Run].
type World struct {
	config Config
	broken error // why the run was aborted

	// mu guards the rest, and all the state of nodes, connections and files.
	// Nobody blocks while holding it, so it is never contended and a kill never
	// leaves it locked. It is there for the race detector.
	mu      worldLock
	trace   trace
	nodes   map[string]*Node
	procs   map[baton.Proc]*process
	links   map[[2]*Node]*link
	store   *volume
	objects objects // the store instead, if Config.Bucket is set
	lanes   worldLanes
	lives   []Life
	crashes []Crash
	damages []Damage
	rotted  []rottedName

	assertions assertions
	outside    baton.Proc // of the goroutines that are no node's
}

const (
	maxClockOffset = 10_000 * time.Hour
	maxClockDrift  = 0.5
)

// A Range is a span of durations to draw from, evenly.
type Range struct{ Min, Max time.Duration }

// Draw returns a duration from Min to Max.
func (r Range) Draw(rng *rand.Rand) time.Duration {
	return r.Min + time.Duration(rng.Int64N(int64(r.Max-r.Min)+1))
}

func newWorld(c Config) (*World, error) {
	c.NetworkLatency = cmp.Or(c.NetworkLatency, Range{200 * time.Microsecond, 2 * time.Millisecond})
	c.DiskLatency = cmp.Or(c.DiskLatency, Range{20 * time.Microsecond, 200 * time.Microsecond})
	c.SyncLatency = cmp.Or(c.SyncLatency, Range{500 * time.Microsecond, 5 * time.Millisecond})
	c.Limit = cmp.Or(c.Limit, 24*time.Hour)
	b := *cmp.Or(c.Bucket, new(Bucket))
	b.Latency, b.PageSize = cmp.Or(b.Latency, Range{time.Millisecond, 10 * time.Millisecond}), cmp.Or(b.PageSize, 1000)
	if min(b.PageSize, b.PartSize, b.ErrorOdds) < 0 {
		return nil, fmt.Errorf("sim: a bucket's sizes and odds must not be negative, as in %+v", b)
	}
	for _, r := range []Range{c.NetworkLatency, c.DiskLatency, c.SyncLatency, b.Latency} {
		if r.Min < 0 || r.Max < r.Min {
			return nil, fmt.Errorf("sim: latency from %v to %v is not a range", r.Min, r.Max)
		}
	}
	if b := c.Bandwidth; min(b.Interface, b.Switch, b.Disk, b.Store) < 0 {
		return nil, fmt.Errorf("sim: a bandwidth must not be negative, as in %+v", b)
	}
	if c.ClockOffset < 0 || c.ClockOffset > maxClockOffset || !(c.ClockDrift >= 0 && c.ClockDrift <= maxClockDrift) {
		return nil, fmt.Errorf("sim: ClockOffset must be from 0 to %v and ClockDrift from 0 to %v, not %v and %v",
			maxClockOffset, maxClockDrift, c.ClockOffset, c.ClockDrift)
	} else if c.SwitchOdds < 0 || c.SwitchOdds > math.MaxInt32 {
		return nil, fmt.Errorf("sim: SwitchOdds must be from 0 to 2^31-1, not %d", c.SwitchOdds)
	}
	w := &World{
		config: c,
		trace:  trace{out: c.Trace},
		nodes:  map[string]*Node{},
		procs:  map[baton.Proc]*process{},
		links:  map[[2]*Node]*link{},
	}
	w.store, w.assertions = newVolume("store"), newAssertions()
	w.objects = objects{Bucket: b, byKey: map[string]*inode{}, faults: map[string]int{}}
	return w, nil
}

// Now is the virtual time since the run began. No node's clock affects it.
func (w *World) Now() time.Duration { return baton.Elapsed() }

// Rand returns a new random stream that depends only on the seed and the name.
// Giving each concern its own keeps a change in one from disturbing the others.
func (w *World) Rand(name string) *rand.Rand { return Stream(w.config.Seed, name) }

// Stream is [World.Rand] for use before the world exists.
func Stream(seed uint64, name string) *rand.Rand {
	return rand.New(rand.NewPCG(mix(seed), xxhash.Sum64String(name)))
}

// Node returns the node of that name, or nil.
func (w *World) Node(name string) *Node {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.nodes[name]
}

// Caller returns the node whose goroutine calls it, or nil.
func (w *World) Caller() *Node {
	w.mu.Lock()
	defer w.mu.Unlock()
	if p := w.procs[baton.Current()]; p != nil {
		return p.Node
	}
	return nil
}

// Nodes returns all the nodes, in order of name.
func (w *World) Nodes() []*Node {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.SortedFunc(maps.Values(w.nodes), func(a, b *Node) int { return cmp.Compare(a.name, b.name) })
}
