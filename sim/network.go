package sim

import (
	"context"
	"errors"
	"net"
	"slices"
	"strconv"
	"syscall"
	"time"
)

const (
	firstEphemeralPort = 32768
	backlog            = 4096 // connections waiting for Accept

	// An unanswered dial tries again after dialRetry, and gives up after
	// dialPatience as Linux does.
	dialRetry    = 250 * time.Millisecond
	dialPatience = 127 * time.Second
)

// leaveNetwork closes a dead process's sockets. Without power, no one is told.
func (n *Node) leaveNetwork() {
	clear(n.listeners)
	if !n.powered {
		for _, c := range n.conns {
			c.vanish()
		}
		return
	}
	for _, c := range slices.Clone(n.conns) {
		c.shut()
	}
}

// rejoinNetwork refuses the connections that a power loss made the node forget.
func (n *Node) rejoinNetwork() {
	for _, c := range n.conns {
		c.refuse()
	}
	n.conns = nil
}

type address struct {
	host string
	port int
}

func (address) Network() string  { return "tcp" }
func (a address) String() string { return net.JoinHostPort(a.host, strconv.Itoa(a.port)) }

// network is one node's view of the network.
type network struct{ n *Node }

func (s network) parse(addr string) (address, error) {
	host, port, err := net.SplitHostPort(addr)
	if err != nil {
		return address{}, err
	}
	number, err := strconv.ParseUint(port, 10, 16)
	if err != nil {
		return address{}, &net.AddrError{Err: "invalid port", Addr: addr}
	}
	switch host {
	case "", "0.0.0.0", "localhost", "127.0.0.1":
		host = s.n.name
	}
	return address{host, int(number)}, nil
}

func (n *Node) freePort() int {
	for {
		port := firstEphemeralPort + n.nextPort%(1<<16-firstEphemeralPort)
		n.nextPort++
		if n.listeners[port] == nil {
			return port
		}
	}
}

func (s network) Listen(addr string) (net.Listener, error) {
	n := s.n
	n.w.mu.Lock()
	defer n.w.mu.Unlock()
	a, err := s.parse(addr)
	switch {
	case err != nil:
	case a.host != n.name:
		err = syscall.EADDRNOTAVAIL
	case a.port == 0:
		a.port = n.freePort()
	case n.listeners[a.port] != nil:
		err = syscall.EADDRINUSE
	}
	if err != nil {
		return nil, &net.OpError{Op: "listen", Net: "tcp", Addr: a, Err: err}
	}
	l := &listener{n: n, addr: a}
	l.changed.L = &n.w.mu
	n.listeners[a.port] = l
	n.w.trace.record(n.name, "listen", a.String(), nil)
	return l, nil
}

// errNoAnswer is a dial attempt that met silence.
var errNoAnswer = errors.New("no answer")

func (s network) Dial(ctx context.Context, addr string) (net.Conn, error) {
	a, err := s.parse(addr)
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: "tcp", Err: err}
	}
	c, err := s.n.dial(ctx, a)
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: "tcp", Addr: a, Err: err}
	}
	return c, nil
}

func (n *Node) dial(ctx context.Context, a address) (*conn, error) {
	w := n.w
	peer := w.Node(a.host)
	if peer == nil {
		return nil, &net.DNSError{Err: "no such host", Name: a.host, IsNotFound: true}
	}
	w.mu.Lock()
	wait := w.delay(w.link(n, peer), 0) + w.delay(w.link(peer, n), 0)
	w.mu.Unlock()
	for giveUp := w.Now() + dialPatience; w.Now() < giveUp; wait = dialRetry {
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(wait):
		}
		if c, err := n.connect(peer, a); !errors.Is(err, errNoAnswer) {
			return c, err
		}
	}
	return nil, syscall.ETIMEDOUT
}

func (n *Node) connect(peer *Node, a address) (*conn, error) {
	w := n.w
	w.mu.Lock()
	defer w.mu.Unlock()
	l := peer.listeners[a.port]
	switch {
	case !peer.powered || w.link(n, peer).cuts+w.link(peer, n).cuts > 0 || l != nil && len(l.queue) >= backlog:
		return nil, errNoAnswer
	case l == nil:
		w.trace.record(n.name, "refused", a.String(), nil)
		return nil, syscall.ECONNREFUSED
	}
	near, far := newConnPair(n, address{n.name, n.freePort()}, peer, a)
	w.trace.record(n.name, "connect", near.label, nil)
	l.queue = append(l.queue, far)
	l.changed.Signal()
	return near, nil
}
