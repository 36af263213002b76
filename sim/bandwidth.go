package sim

import (
	"time"

	"github.com/kilnsim/kiln/sim/internal/baton"
)

// Bandwidth limits how fast bytes move. Each field is in bytes a second, and is no limit if zero.
//
// Each limit is a queue, served in order of coming. Bytes join all the queues on their way at
// once, and are through when the slowest has served them. Latency comes on top of that.
type Bandwidth struct {
	// Interface is each node's network interface, in each direction. The node's connections to
	// others share it with its reads and writes of the store.
	Interface int64

	// Switch is the whole network: all bytes between two nodes, or a node and the store.
	Switch int64

	// Disk is each node's own disk, for reads and writes together.
	Disk int64

	// Store is what each node of the world adds to the store, for reads and writes together,
	// as if every file were spread evenly over a disk in each.
	Store int64
}

// Files move in pieces, so that a large write shares its way with messages as it would under TCP.
const pieceSize = 64 << 10

// A lane is the queue of one limit, and holds the time at which it will be empty.
type lane time.Duration

// join adds some bytes, and returns how long from now they are through.
func (l *lane) join(now time.Duration, size int, rate float64) time.Duration {
	if rate == 0 {
		return 0
	}
	*l = max(*l, lane(now)) + lane(float64(size)*float64(time.Second)/rate+0.5)
	return time.Duration(*l) - now
}

type nodeLanes struct{ in, out, disk lane }

type worldLanes struct{ network, store lane }

// transit is how long the limits hold up a segment between two nodes.
func (w *World) transit(from, to *Node, size int) time.Duration {
	b := &w.config.Bandwidth
	if b.Interface == 0 && b.Switch == 0 || from == to {
		return 0
	}
	now, rate := w.Now(), float64(b.Interface)
	return max(from.lanes.out.join(now, size, rate), w.lanes.network.join(now, size, float64(b.Switch)), to.lanes.in.join(now, size, rate))
}

// carry waits while the node reads or writes some bytes of the store, or else of its own disk.
func (n *Node) carry(op DiskOp, size int, inStore bool) {
	w, b := n.w, &n.w.config.Bandwidth
	if *b == (Bandwidth{}) {
		return
	}
	way := &n.lanes.in
	if op == Write {
		way = &n.lanes.out
	}
	for ; size > 0; size -= pieceSize {
		w.mu.Lock()
		now, piece := w.Now(), min(size, pieceSize)
		var wait time.Duration
		if inStore {
			wait = max(way.join(now, piece, float64(b.Interface)), w.lanes.network.join(now, piece, float64(b.Switch)),
				w.lanes.store.join(now, piece, float64(b.Store)*float64(len(w.nodes))))
		} else {
			wait = n.lanes.disk.join(now, piece, float64(b.Disk))
		}
		w.mu.Unlock()
		new(baton.Sleeper).SleepUntil(now + wait) // not by the node's clock
	}
}
