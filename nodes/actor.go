// Package nodes says what an actor is and what it may touch.
//
// An actor is ordinary Go code: goroutines, channels, sync, time, math/rand and
// any library built on them. It shares no memory with other actors and reaches
// the world only through its [Env]. Code that keeps to this runs unchanged on a
// real machine (package host) and in a simulation (package sim), and cannot
// tell which it is in. Package mail gives actors typed messages.
package nodes

import (
	"context"
	"log/slog"
	"net"
)

// An Actor is the program of a node. It is called once for each life of the
// node, and should keep all its state in variables made during that call, since
// a restart must remember nothing but files.
//
// It runs until ctx is cancelled or it cannot go on. It may also be killed at
// any point where it blocks, and then no deferred call runs.
type Actor func(ctx context.Context, env Env) error

// Env is an actor's world.
type Env struct {
	Name  string // unique in the cluster, and the same after a restart
	Net   Network
	Disk  FS    // private to this node
	Store Store // shared by all nodes
	Log   *slog.Logger
}

// A Network carries reliable, ordered byte streams between "host:port"
// addresses, as TCP does.
type Network interface {
	// Listen accepts connections at addr. Port 0 picks a free one.
	Listen(addr string) (net.Listener, error)

	// Dial connects to addr. Once it has returned, ctx has no further effect.
	Dial(ctx context.Context, addr string) (net.Conn, error)
}

// A Peer is who the other end of a connection has proved to be.
type Peer struct {
	Name string
	Node bool // a member of the cluster, and not only a client of it
}

// PeerOf returns the other end of a connection. It reports false if the network
// authenticates nobody, and then every peer is trusted as a node is.
//
// A [Network] that does authenticate gives its connections a method Peer() Peer.
func PeerOf(conn net.Conn) (Peer, bool) {
	if proven, ok := conn.(interface{ Peer() Peer }); ok {
		return proven.Peer(), true
	}
	return Peer{Node: true}, false
}
