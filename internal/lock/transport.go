package lock

import (
	"context"
	"errors"
	"net"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"github.com/kilnsim/kiln/nodes"
)

// transport is Raft's own NetworkTransport without its heartbeat fast path, which
// handles heartbeats beside the main loop and races with it (hashicorp/raft#695).
type transport struct {
	*raft.NetworkTransport
	stalled func() bool
}

var errStalled = errors.New("the disk has stalled")

// AppendEntries falls silent while the disk is stalled. Raft would go on sending
// heartbeats, and so keep the others from electing a leader that can write
// (hashicorp/raft#503).
func (t transport) AppendEntries(id raft.ServerID, to raft.ServerAddress, req *raft.AppendEntriesRequest, reply *raft.AppendEntriesResponse) error {
	if t.stalled() {
		return errStalled
	}
	return t.NetworkTransport.AppendEntries(id, to, req, reply)
}

func (transport) SetHeartbeatHandler(func(raft.RPC)) {}

func listenRaft(network nodes.Network, addr string, logger hclog.Logger, stalled func() bool) (transport, error) {
	listener, err := network.Listen(addr)
	if err != nil {
		return transport{}, err
	}
	return transport{raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
		Stream:          streams{listener, network},
		Logger:          logger,
		MaxPool:         3,
		MaxRPCsInFlight: 1, // a rejected pipelined append can deadlock (hashicorp/raft#612)
		Timeout:         2 * electionTimeout,
	}), stalled}, nil
}

// streams is a raft.StreamLayer on a node's network.
type streams struct {
	net.Listener
	network nodes.Network
}

// Accept hangs up on all but nodes: whoever can speak Raft to a replica can rewrite its log.
func (s streams) Accept() (net.Conn, error) {
	for {
		conn, err := s.Listener.Accept()
		if err != nil {
			return nil, err
		}
		if peer, _ := nodes.PeerOf(conn); peer.Node && conn.SetReadDeadline(time.Now().Add(firstWordTimeout)) == nil {
			return &visit{Conn: conn}, nil
		}
		conn.Close()
	}
}

func (s streams) Dial(addr raft.ServerAddress, timeout time.Duration) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	return s.network.Dial(ctx, peerOf(raft.Server{Address: addr}).RaftAddress)
}

// firstWordTimeout is how long a connection may stay unused. Raft dials only to send.
const firstWordTimeout = 10 * time.Second

// A visit is a connection whose deadline is lifted by the first bytes to arrive.
type visit struct {
	net.Conn
	spoken bool
}

func (v *visit) Read(p []byte) (int, error) {
	n, err := v.Conn.Read(p)
	if !v.spoken && err == nil {
		v.spoken, err = true, v.SetReadDeadline(time.Time{})
	}
	return n, err
}
