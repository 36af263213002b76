package sim

import (
	"net"
	"sync"
)

type listener struct {
	n       *Node
	addr    address
	queue   []*conn // connected, and waiting for Accept
	closed  bool
	changed sync.Cond
}

func (l *listener) Addr() net.Addr { return l.addr }

func (l *listener) Accept() (net.Conn, error) {
	l.n.w.mu.Lock()
	defer l.n.w.mu.Unlock()
	for !l.closed && len(l.queue) == 0 {
		l.changed.Wait()
	}
	if l.closed {
		return nil, &net.OpError{Op: "accept", Net: "tcp", Addr: l.addr, Err: net.ErrClosed}
	}
	c := l.queue[0]
	l.queue = l.queue[1:]
	return c, nil
}

func (l *listener) Close() error {
	l.n.w.mu.Lock()
	defer l.n.w.mu.Unlock()
	if l.closed {
		return &net.OpError{Op: "close", Net: "tcp", Addr: l.addr, Err: net.ErrClosed}
	}
	l.closed = true
	delete(l.n.listeners, l.addr.port)
	for _, c := range l.queue {
		c.shut()
	}
	l.queue = nil
	l.changed.Broadcast()
	return nil
}
