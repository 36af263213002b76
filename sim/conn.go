package sim

import (
	"bytes"
	"io"
	"net"
	"os"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/kilnsim/kiln/sim/internal/baton"
)

// A conn is one end of a connection.
type conn struct {
	n             *Node
	peer          *conn
	local, remote address
	label         string // in the trace
	in, out       *pipe

	closed   bool
	finished bool          // the end of out has been sent
	refusing bool          // bytes that come now are answered with a reset
	refused  time.Duration // when such an answer reaches this end

	readDeadline, writeDeadline time.Duration

	// A bell takes one waiter, so callers queue here.
	reading, writing sync.Mutex
}

func newConnPair(a *Node, aAddr address, b *Node, bAddr address) (*conn, *conn) {
	w := a.w
	ab, ba := &pipe{w: w, link: w.link(a, b)}, &pipe{w: w, link: w.link(b, a)}
	x, y := newConn(a, aAddr, bAddr, ba, ab), newConn(b, bAddr, aAddr, ab, ba)
	x.peer, y.peer = y, x
	return x, y
}

func newConn(n *Node, local, remote address, in, out *pipe) *conn {
	c := &conn{
		n: n, local: local, remote: remote, label: local.String() + ">" + remote.String(),
		in: in, out: out, refused: never, readDeadline: never, writeDeadline: never,
	}
	n.conns = append(n.conns, c)
	return c
}

func (c *conn) LocalAddr() net.Addr  { return c.local }
func (c *conn) RemoteAddr() net.Addr { return c.remote }

func (c *conn) fail(op string, err error) error {
	if err == io.EOF { //nolint:errorlint // callers compare with io.EOF itself
		return err
	}
	return &net.OpError{Op: op, Net: "tcp", Source: c.local, Addr: c.remote, Err: err}
}

func (c *conn) Read(b []byte) (int, error) {
	w := c.n.w
	c.reading.Lock()
	defer c.reading.Unlock()
	w.mu.Lock()
	defer w.mu.Unlock()
	for {
		switch {
		case c.closed:
			return 0, c.fail("read", net.ErrClosed)
		case len(b) == 0:
			return 0, nil
		case c.readDeadline <= w.Now():
			return 0, c.fail("read", os.ErrDeadlineExceeded)
		}
		n, err := c.in.take(b)
		if err != nil {
			w.trace.record(c.n.name, "hangup", c.label, nil)
			return 0, c.fail("read", err)
		}
		if n > 0 {
			w.trace.record(c.n.name, "receive", c.label, b[:n])
			c.n.step()
			return n, nil
		}
		c.in.reader.wait(w, min(c.readDeadline, c.in.nextArrival()))
	}
}

func (c *conn) Write(b []byte) (n int, err error) {
	w := c.n.w
	c.writing.Lock()
	defer c.writing.Unlock()
	w.mu.Lock()
	defer w.mu.Unlock()
	for {
		refused := c.refused
		if c.in.blocked() {
			refused = never
		}
		switch {
		case c.closed:
			return n, c.fail("write", net.ErrClosed)
		case c.writeDeadline <= w.Now():
			return n, c.fail("write", os.ErrDeadlineExceeded)
		case c.out.broken:
			return n, c.fail("write", syscall.ECONNRESET)
		case c.finished || refused <= w.Now():
			return n, c.fail("write", syscall.EPIPE)
		}
		if room := min(window-c.out.size, len(b)-n); room > 0 {
			c.send(b[n : n+room])
			c.n.step()
			n += room
			continue
		}
		if n == len(b) {
			return n, nil
		}
		// A partition rings no bell for writers as it heals.
		if refused != c.refused {
			refused = w.Now() + dialRetry
		}
		c.out.writer.wait(w, min(c.writeDeadline, refused))
	}
}

func (c *conn) send(b []byte) {
	c.n.w.trace.record(c.n.name, "send", c.label, b)
	for data := range slices.Chunk(bytes.Clone(b), segmentSize) {
		c.out.push(segment{data: data})
	}
	if c.peer.refusing {
		c.peer.sendReset()
	}
}

// CloseWrite ends the stream towards the peer, and leaves the other one open.
func (c *conn) CloseWrite() error {
	return c.update("close", func() {
		c.n.w.trace.record(c.n.name, "close-write", c.label, nil)
		c.finish()
	})
}

func (c *conn) Close() error { return c.update("close", c.shut) }

func (c *conn) SetDeadline(t time.Time) error {
	if err := c.SetReadDeadline(t); err != nil {
		return err
	}
	return c.SetWriteDeadline(t)
}

func (c *conn) SetReadDeadline(t time.Time) error {
	return c.setDeadline(t, &c.readDeadline, &c.in.reader)
}

func (c *conn) SetWriteDeadline(t time.Time) error {
	return c.setDeadline(t, &c.writeDeadline, &c.out.writer)
}

func (c *conn) setDeadline(t time.Time, deadline *time.Duration, b *bell) error {
	return c.update("set", func() {
		*deadline = never
		if now := c.n.w.Now(); !t.IsZero() {
			*deadline = now + min(max(baton.True(time.Until(t)), 0), never-now)
		}
		b.ringBy(c.n.w, *deadline)
	})
}

func (c *conn) update(op string, f func()) error {
	c.n.w.mu.Lock()
	defer c.n.w.mu.Unlock()
	if c.closed {
		return c.fail(op, net.ErrClosed)
	}
	f()
	return nil
}

func (c *conn) finish() {
	if !c.finished && !c.out.broken {
		c.out.push(segment{end: io.EOF})
	}
	c.finished = true
}

// shut closes this end. What it wrote still arrives, unless it leaves bytes
// unread: then, as on Linux, the rest is dropped and the peer gets a reset.
func (c *conn) shut() {
	w := c.n.w
	w.trace.record(c.n.name, "close", c.label, nil)
	c.closed = true
	if c.in.size > 0 && c.in.nextArrival() <= w.Now() {
		c.vanish()
	} else {
		c.finish()
	}
	c.refuse()
	c.in.reader.ringBy(w, 0)
	c.out.writer.ringBy(w, 0)
	c.n.conns = slices.DeleteFunc(c.n.conns, func(other *conn) bool { return other == c })
}

// vanish drops what this end had yet to get across.
func (c *conn) vanish() {
	c.closed = true
	p := c.out
	for len(p.queue) > 0 {
		last := p.queue[len(p.queue)-1]
		if last.arrives <= p.w.Now() && !p.blocked() {
			break
		}
		p.queue, p.size = p.queue[:len(p.queue)-1], p.size-len(last.data)
	}
}

// refuse makes this end answer the peer's bytes, sent or to come, with a reset.
func (c *conn) refuse() {
	c.refusing = true
	if c.in.size > 0 {
		c.sendReset()
	}
}

func (c *conn) sendReset() {
	if c.peer.refused != never || c.out.broken {
		return
	}
	c.out.push(segment{end: syscall.ECONNRESET})
	c.peer.refused = c.out.queue[len(c.out.queue)-1].arrives
	c.in.writer.ringBy(c.n.w, c.peer.refused)
}
