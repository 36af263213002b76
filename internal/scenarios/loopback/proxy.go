package loopback

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"syscall"
	"time"
)

const (
	segmentSize = 32 << 10
	window      = 64 // segments that the proxy holds in each direction, before the sender must wait
)

// A conn is a connection that passes through the proxy.
type conn struct {
	client, server *Node
	ctx            context.Context
	reset          context.CancelFunc // ends it at once, and both ends are told
	stranded       bool               // World.mu guards it
}

// A segment is some bytes on their way, or the end of them.
type segment struct {
	data []byte
	end  error // io.EOF for an orderly one
	due  time.Time
}

// proxy listens at one of a server's addresses.
func (w *World) proxy(server *Node, port int) error {
	l, err := new(net.ListenConfig).Listen(w.ctx, "tcp", server.Address(port))
	if err != nil {
		return err
	}
	w.listeners = append(w.listeners, l)
	w.busy.Go(func() {
		for {
			near, err := l.Accept()
			if err != nil {
				w.fail(fmt.Errorf("the proxy of %s: %w", server.name, err))
				return
			}
			w.busy.Go(func() { w.relay(near.(*net.TCPConn), server, port) }) //nolint:forcetypeassert // the listener is TCP's
		}
	})
	return nil
}

// fail reports an error of the proxy, unless Close caused it.
func (w *World) fail(err error) {
	if w.ctx.Err() == nil {
		w.config.Broken(err)
	}
}

// nodeAt returns the node that dials from an address, or nil.
func (w *World) nodeAt(from net.Addr) *Node {
	for _, n := range w.Nodes() {
		if tcp, ok := from.(*net.TCPAddr); ok && n.own == tcp.AddrPort().Addr().Unmap() {
			return n
		}
	}
	return nil
}

// abort closes with a reset.
func abort(c *net.TCPConn) {
	_ = c.SetLinger(0) // fails only if it is closed already
	_ = c.Close()
}

// relay dials the server at once, even across a cut, as if the handshake had just got through.
// What a client sends therefore reaches the life of the server that it dialled, or none.
func (w *World) relay(near *net.TCPConn, server *Node, port int) {
	c := &conn{client: w.nodeAt(near.RemoteAddr()), server: server}
	if c.client == nil {
		w.fail(fmt.Errorf("%s was dialled from %v, which is no node's address, so partitions would miss that connection", server.name, near.RemoteAddr()))
		abort(near)
		return
	}
	c.ctx, c.reset = context.WithCancel(w.ctx)
	defer c.reset()
	context.AfterFunc(c.ctx, func() { abort(near) })
	dialled, err := new(net.Dialer).DialContext(c.ctx, "tcp", server.at(server.own, port))
	far, ok := dialled.(*net.TCPConn)
	if !ok {
		if !errors.Is(err, syscall.ECONNREFUSED) && !errors.Is(err, syscall.ECONNRESET) {
			w.fail(fmt.Errorf("the proxy of %s: %w", server.name, err))
		}
		w.pass(c, server, c.client, segment{}) // a refusal has to travel too
		return
	}
	context.AfterFunc(c.ctx, func() { abort(far) })
	w.track(c, true)
	defer w.track(c, false)

	var there sync.WaitGroup
	there.Go(func() { w.carry(c, c.client, server, near, far) })
	w.carry(c, server, c.client, far, near)
	there.Wait()
	if c.ctx.Err() == nil { // or else they are being reset, which an orderly close could get ahead of
		_, _ = near.Close(), far.Close()
	}
}

func (w *World) track(c *conn, open bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.conns[c] = true; !open {
		delete(w.conns, c)
	}
}

// carry takes one direction of c to its end.
func (w *World) carry(c *conn, from, to *Node, in, out *net.TCPConn) {
	queue := make(chan segment, window)
	w.busy.Go(func() {
		for buffer, end := make([]byte, segmentSize), error(nil); end == nil; {
			var n int
			n, end = in.Read(buffer)
			select {
			case queue <- segment{bytes.Clone(buffer[:n]), end, w.due(from, to)}:
			case <-c.ctx.Done():
				return
			}
		}
	})
	for {
		var s segment
		select {
		case s = <-queue:
		case <-c.ctx.Done():
			return
		}
		if !w.pass(c, from, to, s) {
			return
		}
		if _, err := out.Write(s.data); err != nil {
			// The receiver has gone. What it sent before that is still to arrive, and then the news.
			w.pass(c, to, from, segment{})
			return
		}
		if errors.Is(s.end, io.EOF) {
			_ = out.CloseWrite() // if the receiver has gone, the other direction finds out
			return
		} else if s.end != nil {
			c.reset()
			return
		}
	}
}
