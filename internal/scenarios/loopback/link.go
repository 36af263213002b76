package loopback

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/kilnsim/kiln/sim"
)

const (
	// A lost segment is held for this, and for twice as long each further time.
	retransmitAfter = 200 * time.Millisecond
	maxRetransmits  = 8
)

// A link is the way from one node to another. World.mu guards it.
type link struct {
	impaired  []*impairment
	busyUntil time.Time
}

type impairment struct {
	sim.Impairment
	felt bool
}

func (w *World) link(from, to *Node) *link {
	key := [2]*Node{from, to}
	if w.links[key] == nil {
		w.links[key] = new(link)
	}
	return w.links[key]
}

func isCut(i *impairment) bool    { return i.Cut }
func isNarrow(i *impairment) bool { return i.Bandwidth > 0 }

// Impair spoils the way from each node of from to each of to. As with TCP, bytes come late and
// none is dropped, and nor does a close cross a cut. A dial does succeed, and then hears nothing.
func (w *World) Impair(from, to []*Node, how sim.Impairment) (mend func() (felt bool)) {
	w.mu.Lock()
	defer w.mu.Unlock()
	i := &impairment{Impairment: how}
	var links []*link
	for _, x := range from {
		for _, y := range to {
			if x != y {
				l := w.link(x, y)
				l.impaired, links, i.felt = append(l.impaired, i), append(links, l), how.Cut
			}
		}
	}
	return func() bool {
		w.mu.Lock()
		defer w.mu.Unlock()
		for _, l := range links {
			if l.impaired = slices.DeleteFunc(l.impaired, func(other *impairment) bool { return other == i }); !slices.ContainsFunc(l.impaired, isNarrow) {
				l.busyUntil = time.Time{}
			}
		}
		close(w.changed)
		w.changed = make(chan struct{})
		return i.felt
	}
}

// due returns when a segment that is sent now has got past the link's delays and losses.
func (w *World) due(from, to *Node) time.Time {
	w.mu.Lock()
	defer w.mu.Unlock()
	at := time.Now()
	for _, i := range w.link(from, to).impaired {
		late := i.Delay
		for lost := 0; i.LossOdds > 0 && lost < maxRetransmits && rand.IntN(i.LossOdds) == 0; lost++ {
			late += retransmitAfter << lost
		}
		at, i.felt = at.Add(late), i.felt || late > 0
	}
	return at
}

// pass waits until s may arrive, and reports whether c has lasted.
func (w *World) pass(c *conn, from, to *Node, s segment) bool {
	w.mu.Lock()
	l := w.link(from, to)
	sent := l.take(len(s.data))
	w.mu.Unlock()
	for c.ctx.Err() == nil {
		w.mu.Lock()
		held, changed, left := c.stranded || slices.ContainsFunc(l.impaired, isCut), w.changed, time.Until(s.due)
		if slices.ContainsFunc(l.impaired, isNarrow) {
			left = max(left, time.Until(sent))
		}
		w.mu.Unlock()
		var arrived <-chan time.Time
		if !held && left <= 0 {
			return true
		} else if !held {
			arrived = time.After(left)
		}
		select {
		case <-arrived:
		case <-changed:
		case <-c.ctx.Done():
		}
	}
	return false
}

// take gives so many bytes their turn on a narrow link, and returns when that is over.
func (l *link) take(size int) time.Time {
	for _, i := range l.impaired {
		if isNarrow(i) && size > 0 {
			backlog := max(time.Until(l.busyUntil), 0)
			l.busyUntil, i.felt = time.Now().Add(backlog+time.Duration(size)*time.Second/time.Duration(i.Bandwidth)), true
		}
	}
	return l.busyUntil
}

// ResetConnections breaks every connection of the node. Both ends get ECONNRESET.
func (n *Node) ResetConnections() bool {
	reset := n.StrandConnections()
	if reset != nil {
		reset()
	}
	return reset != nil
}

// StrandConnections has the node's present connections fall silent. timeOut resets them, and is
// nil if there were none.
func (n *Node) StrandConnections() (timeOut func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if !n.up() {
		return nil
	}
	n.w.mu.Lock()
	defer n.w.mu.Unlock()
	var stranded []*conn
	for c := range n.w.conns {
		if (c.client == n || c.server == n) && c.ctx.Err() == nil {
			c.stranded, stranded = true, append(stranded, c)
		}
	}
	if stranded == nil {
		return nil
	}
	return func() {
		for _, c := range stranded {
			c.reset()
		}
	}
}
