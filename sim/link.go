package sim

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"
)

const (
	// A lost segment is sent again after this, and after twice as long each further time.
	retransmitAfter = 200 * time.Millisecond
	maxRetransmits  = 8
)

// An Impairment is something wrong with the way from one node to another. Connections
// are streams, as with TCP, so each of these makes bytes late and none drops any.
type Impairment struct {
	Cut       bool          // nothing gets through
	Delay     time.Duration // is added to the latency
	LossOdds  int           // one segment in so many is lost, and holds up the rest until it is sent again
	Bandwidth int           // bytes a second, shared by all the connections
}

// A link is the path from one node to another.
type link struct {
	from, to  *Node
	latency   *rand.Rand
	cuts      int // impairments now in force that are cuts
	slowed    []*impairment
	busyUntil time.Duration
}

type impairment struct {
	Impairment
	felt bool
}

func (w *World) link(from, to *Node) *link {
	key := [2]*Node{from, to}
	l := w.links[key]
	if l == nil {
		l = &link{from: from, to: to, latency: w.Rand("link/" + from.name + "/" + to.name)}
		w.links[key] = l
	}
	return l
}

func (l *link) isNarrow() bool {
	return slices.ContainsFunc(l.slowed, func(i *impairment) bool { return i.Bandwidth > 0 })
}

// delay is how long a segment of the given size takes.
func (w *World) delay(l *link, size int) time.Duration {
	d := w.config.NetworkLatency.Draw(l.latency) + w.transit(l.from, l.to, size)
	for _, i := range l.slowed {
		before := d
		d += i.Delay
		for lost := 0; i.LossOdds > 0 && lost < maxRetransmits && l.latency.IntN(i.LossOdds) == 0; lost++ {
			d += retransmitAfter << lost
		}
		if i.Bandwidth > 0 {
			l.busyUntil = max(l.busyUntil, w.Now()) + time.Duration(size)*time.Second/time.Duration(i.Bandwidth)
			d += l.busyUntil - w.Now()
		}
		i.felt = i.felt || d > before
	}
	return d
}

// Impair spoils the way from each node of from to each of to, in that direction only.
// Impairments may overlap. The shared store stays within reach.
//
// mend ends it, and reports whether it was a cut or made anything late. What was delayed or lost
// before then is still late, so it can be overtaken by what is sent on another connection.
func (w *World) Impair(from, to []*Node, how Impairment) (mend func() (felt bool)) {
	from, to = slices.Clone(from), slices.Clone(to)
	i := &impairment{Impairment: how, felt: how.Cut}
	mended := false
	each := func(op string, change func(*link)) {
		w.mu.Lock()
		defer w.mu.Unlock()
		for _, x := range from {
			for _, y := range to {
				if x != y {
					w.trace.record(x.name, op, y.name, nil)
					change(w.link(x, y))
				}
			}
		}
		for _, n := range to {
			for _, c := range n.conns {
				if mended && how.Bandwidth > 0 && slices.Contains(from, c.peer.n) {
					c.catchUp()
				}
				c.in.wakeReader()
			}
		}
	}
	each(fmt.Sprintf("impair %+v", how), func(l *link) {
		if how.Cut {
			l.cuts++
		} else {
			l.slowed = append(l.slowed, i)
		}
	})
	return func() bool {
		if !mended {
			mended = true
			each("mend", func(l *link) {
				if l.slowed = slices.DeleteFunc(l.slowed, func(other *impairment) bool { return other == i }); how.Cut {
					l.cuts--
				} else if !l.isNarrow() {
					l.busyUntil = 0
				}
			})
		}
		return i.felt
	}
}

// catchUp lets the backlog of a narrow link arrive soon, unless it is still narrow.
func (c *conn) catchUp() {
	if w, p := c.n.w, c.in; !p.link.isNarrow() {
		soon := w.Now() + w.config.NetworkLatency.Max
		for i := range p.queue {
			p.queue[i].arrives = min(p.queue[i].arrives, soon)
		}
		if c.refused != never {
			c.refused = min(c.refused, soon)
			c.out.writer.ringBy(w, c.refused)
		}
	}
}

// Partition cuts the way between the nodes of a and those of b in both directions, until
// heal is called. As with TCP, connections survive and their bytes arrive late.
func (w *World) Partition(a, b []*Node) (heal func()) {
	there, back := w.Impair(a, b, Impairment{Cut: true}), w.Impair(b, a, Impairment{Cut: true})
	return func() { there(); back() }
}

// ResetConnections breaks every connection of the node. Both ends get
// ECONNRESET, and bytes on their way are lost.
func (n *Node) ResetConnections() bool {
	return n.fault("reset", n.isConnected, func() { reset(n.conns) })
}

func (n *Node) isConnected() bool { return n.proc != nil && len(n.conns) > 0 }

func reset(conns []*conn) {
	for _, c := range conns {
		c.in.reset()
		c.out.reset()
	}
}

// StrandConnections leaves the node's present connections half-open, as when a firewall
// forgets them: each end may write, and hears nothing, not even of the other's close.
// New ones work. timeOut resets them, and is nil if there were none.
func (n *Node) StrandConnections() (timeOut func()) {
	var stranded []*conn
	if !n.fault("strand", n.isConnected, func() {
		stranded = slices.Clone(n.conns)
		for _, c := range stranded {
			c.in.stranded, c.out.stranded = true, true
		}
	}) {
		return nil
	}
	return func() { n.fault("time-out", always, func() { reset(stranded) }) }
}
