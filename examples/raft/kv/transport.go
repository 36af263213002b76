package kv

import (
	"context"
	"net"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"github.com/kilnsim/kiln/nodes"
)

// listen returns Raft's own NetworkTransport, on the node's network.
func listen(env nodes.Env, logger hclog.Logger, ways WaysRound) (raft.Transport, error) {
	listener, err := env.Net.Listen(string(raftAddress(env.Name)))
	if err != nil {
		return nil, err
	}
	config := &raft.NetworkTransportConfig{Stream: streams{listener, env.Net, address(raftAddress(env.Name))}, Logger: logger, MaxPool: 3, Timeout: 2 * electionTimeout}
	if ways.NoPipeline {
		config.MaxRPCsInFlight = 1
	}
	transport := raft.NewNetworkTransportWithConfig(config)
	if ways.NoFastPath {
		return withoutFastPath{transport}, nil
	}
	return transport, nil
}

type withoutFastPath struct{ *raft.NetworkTransport }

func (withoutFastPath) SetHeartbeatHandler(func(raft.RPC)) {}

// streams is a raft.StreamLayer.
type streams struct {
	net.Listener
	network nodes.Network
	self    address
}

// Addr is the address that the others dial, and not the listener's. Raft remembers a vote by
// the candidate's address, and replicas that listen on a wildcard would all have the same one.
func (s streams) Addr() net.Addr { return s.self }

// An address is a net.Addr that need not be resolved.
type address string

func (address) Network() string  { return "tcp" }
func (a address) String() string { return string(a) }

func (s streams) Dial(addr raft.ServerAddress, timeout time.Duration) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	return s.network.Dial(ctx, string(addr))
}
