package loopback

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"runtime/debug"
	"sync"
	"time"

	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
)

// patience is how long a node may take to die.
const patience = time.Minute

// A Node is a process, or some goroutines of this one that stand for a machine.
type Node struct {
	w          *World
	name       string
	front, own netip.Addr

	mu     sync.Mutex            // held throughout a fault
	launch func() (*life, error) // nil until the node is first started
	life   *life                 // the last
	paused bool
}

// A life is one run of a node's program.
type life struct {
	kill  func()
	pause func(bool) error // nil if it cannot be paused
	over  chan struct{}
}

// Name returns the node's name.
func (n *Node) Name() string { return n.name }

// Address is what others dial to reach one of a server's ports, counting from 0.
func (n *Node) Address(port int) string { return n.at(n.front, port) }

// Bind is the IP address on which a server must listen, at the ports of its addresses, and from
// which it must dial.
func (n *Node) Bind() netip.Addr { return n.own }

func (n *Node) at(ip netip.Addr, port int) string {
	return netip.AddrPortFrom(ip, n.w.port+uint16(port)).String()
}

func (n *Node) start(launch func() (*life, error)) {
	n.mu.Lock()
	n.launch = launch
	n.mu.Unlock()
	n.Restart()
}

// up is for callers that hold mu.
func (n *Node) up() bool {
	if n.life == nil {
		return false
	}
	select {
	case <-n.life.over:
		return false
	default:
		return true
	}
}

// Restart runs the program of a node that is down again.
func (n *Node) Restart() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.up() || n.launch == nil || n.w.ctx.Err() != nil {
		return false
	}
	l, err := n.launch()
	if err != nil {
		n.w.config.Broken(fmt.Errorf("starting %s: %w", n.name, err))
		return false
	}
	n.life, n.paused = l, false
	return true
}

// Kill returns once the node is dead.
func (n *Node) Kill() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	if !n.up() {
		return false
	}
	n.life.kill()
	select {
	case <-n.life.over:
		return true
	case <-time.After(patience):
		n.w.config.Broken(fmt.Errorf("%s was still running %v after it was killed", n.name, patience))
		return false
	}
}

// PowerOff is only Kill: the kernel keeps what was not synced, and tells the node's peers.
func (n *Node) PowerOff() bool { return n.Kill() }

// Pause sends SIGSTOP. It does nothing to a node that is not a process.
func (n *Node) Pause() bool { return n.setPaused(true) }

// Resume sends SIGCONT.
func (n *Node) Resume() bool { return n.setPaused(false) }

func (n *Node) setPaused(paused bool) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	if !n.up() || n.paused == paused || n.life.pause == nil || n.life.pause(paused) != nil {
		return false
	}
	n.paused = paused
	return true
}

// WithClock calls f, since all the nodes have one clock.
func (*Node) WithClock(f func()) { f() }

// Go adds a node that runs in this process and can only dial. To kill it is to close its
// connections and cancel its context, upon which it must return.
func (w *World) Go(name string, actor func(context.Context, nodes.Network) error) {
	n, err := w.add(name)
	if err != nil {
		w.config.Broken(err)
		return
	}
	n.start(func() (*life, error) {
		ctx, cancel := context.WithCancel(context.Background())
		l := &life{kill: cancel, over: make(chan struct{})}
		go func() {
			defer close(l.over)
			defer cancel()
			defer func() {
				if value := recover(); value != nil {
					n.crash(fmt.Sprint("panic: ", value), string(debug.Stack()))
				}
			}()
			if err := actor(ctx, dialer{ctx, n.own}); err != nil {
				n.crash(err.Error(), "")
			}
		}()
		return l, nil
	})
}

func (n *Node) crash(cause, stack string) {
	n.w.config.Crashed(sim.Crash{Node: n.name, At: n.w.Now().Round(time.Millisecond), Cause: cause, Stack: stack})
}

// A dialer is the network of one life of a node in this process.
type dialer struct {
	life context.Context
	from netip.Addr
}

func (dialer) Listen(string) (net.Listener, error) { return nil, errors.ErrUnsupported }

func (d dialer) Dial(ctx context.Context, addr string) (net.Conn, error) {
	if err := d.life.Err(); err != nil {
		return nil, err
	}
	c, err := (&net.Dialer{LocalAddr: &net.TCPAddr{IP: d.from.AsSlice()}}).DialContext(ctx, "tcp", addr)
	if err != nil {
		return nil, err
	}
	return mortal{c, context.AfterFunc(d.life, func() { c.Close() })}, nil
}

// A mortal is a connection that closes when its node dies.
type mortal struct {
	net.Conn
	forget func() bool
}

func (m mortal) Close() error {
	m.forget()
	return m.Conn.Close()
}
