// Package loopback is a world of real processes on this machine's loopback network, with the
// faults of package sim that need no privilege: signals, and trouble on any link.
//
// Each node has an IP address of its own from which it dials. A server listens on that too, but
// the others know it by a second one, where a proxy listens. So the proxy knows both ends of
// every connection:
//
//	client ── from 127.71.9.5 ──▶ proxy at 127.70.9.2:P ──▶ server at 127.71.9.2:P
//
// The methods of [World] and [Node] do what those of package sim do, unless they say otherwise.
package loopback

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/kilnsim/kiln/sim"
)

const (
	// MaxNodes is how many nodes a World has addresses for.
	MaxNodes = 254

	// Ports is how many each server has, one after another.
	Ports = 2

	// They are below those that Linux gives to outgoing connections, so none is taken while its server is down.
	firstPort, lastPort = 10_000, 30_000
)

// Config says who is in a World, and who hears of what happens there. The functions may be
// called from many goroutines at once, and must not call the World.
type Config struct {
	Seed    uint64
	Servers []string // the nodes that others can dial

	Reached  func(node, point string) // a process has logged an event
	Breached func(sim.Breach)         // or that an assertion did not hold
	Logged   func(sim.Record)         // or anything else
	Ended    func(sim.Life)           // a process has, for whatever reason
	Crashed  func(sim.Crash)          // a node has ended, or panicked, by its own doing
	Broken   func(error)              // the World could not do what it was asked to
}

// A World is some nodes and the network between them.
type World struct {
	config    Config
	began     time.Time
	block     [2]byte // of its addresses
	port      uint16
	listeners []net.Listener
	ctx       context.Context // ends with Close
	cancel    context.CancelFunc
	busy      sync.WaitGroup

	mu      sync.Mutex
	nodes   map[string]*Node
	last    map[string]*Node // to reach each point
	awaited map[string][]chan *Node
	links   map[[2]*Node]*link
	conns   map[*conn]bool
	changed chan struct{} // closed, and replaced, when a link is mended
}

// Open returns a World whose servers have their addresses, and nothing running at them.
// No other World has the same.
func Open(c Config) (w *World, err error) {
	if err := Supported(); err != nil {
		return nil, err
	}
	for range 20 {
		if w, err = open(c); !errors.Is(err, syscall.EADDRINUSE) {
			break
		}
	}
	return w, err
}

func open(c Config) (*World, error) {
	w := &World{
		config: c, began: time.Now(),
		block: [2]byte{byte(64 + 2*rand.IntN(95)), byte(rand.IntN(256))}, port: uint16(firstPort + Ports*rand.IntN((lastPort-firstPort)/Ports)),
		nodes: map[string]*Node{}, last: map[string]*Node{}, awaited: map[string][]chan *Node{},
		links: map[[2]*Node]*link{}, conns: map[*conn]bool{}, changed: make(chan struct{}),
	}
	w.ctx, w.cancel = context.WithCancel(context.Background())
	for _, name := range c.Servers {
		n, err := w.add(name)
		for i := 0; err == nil && i < Ports; i++ {
			err = w.proxy(n, i)
		}
		if err != nil {
			w.Close()
			return nil, err
		}
	}
	return w, nil
}

func (w *World) add(name string) (*Node, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.nodes) == MaxNodes || w.nodes[name] != nil {
		return nil, fmt.Errorf("%s would be a second node of that name, or one more than the limit of %d", name, MaxNodes)
	}
	host := byte(len(w.nodes) + 1)
	n := &Node{
		w: w, name: name,
		front: netip.AddrFrom4([4]byte{127, w.block[0], w.block[1], host}),
		own:   netip.AddrFrom4([4]byte{127, w.block[0] + 1, w.block[1], host}),
	}
	w.nodes[name] = n
	return n, nil
}

// Close kills every node and closes every connection. Once it returns, Config's functions are
// not called, unless Broken has been.
func (w *World) Close() {
	w.cancel()
	for _, n := range w.Nodes() {
		n.Kill()
	}
	for _, l := range w.listeners {
		l.Close()
	}
	w.busy.Wait()
}

// Now is the real time since the World was opened.
func (w *World) Now() time.Duration { return time.Since(w.began) }

// Rand returns the stream of that name.
func (w *World) Rand(name string) *rand.Rand { return sim.Stream(w.config.Seed, name) }

// Node returns the node of that name, or nil.
func (w *World) Node(name string) *Node {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.nodes[name]
}

// Nodes returns all the nodes, in order of name.
func (w *World) Nodes() []*Node {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.SortedFunc(maps.Values(w.nodes), func(a, b *Node) int { return cmp.Compare(a.name, b.name) })
}

func (w *World) reach(n *Node, point string) {
	w.config.Reached(n.name, point)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.last[point] = n
	for _, waiter := range w.awaited[point] {
		waiter <- n
	}
	delete(w.awaited, point)
}

// LastToReach returns the process that last logged the event, or nil.
func (w *World) LastToReach(point string) *Node {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.last[point]
}

// NextToReach returns the next process to log the event, which will have gone on meanwhile.
// It returns nil if ctx ends first.
func (w *World) NextToReach(ctx context.Context, point string) *Node {
	waiter := make(chan *Node, 1)
	w.mu.Lock()
	w.awaited[point] = append(w.awaited[point], waiter)
	w.mu.Unlock()
	select {
	case n := <-waiter:
		return n
	case <-ctx.Done():
		return nil
	}
}
