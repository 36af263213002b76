package lock

import (
	"context"
	"errors"
	"io"
	"log/slog"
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

type streams struct {
	net.Listener
	network nodes.Network
}

func (s streams) Dial(addr raft.ServerAddress, timeout time.Duration) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	return s.network.Dial(ctx, peerOf(raft.Server{Address: addr}).RaftAddress)
}

// raftLogger sends Raft's log to the node's.
func raftLogger(log *slog.Logger) hclog.Logger {
	if !log.Enabled(context.Background(), slog.LevelError) {
		return hclog.NewNullLogger()
	}
	logger := hclog.NewInterceptLogger(&hclog.LoggerOptions{Level: hclog.Off, Output: io.Discard})
	logger.RegisterSink(logSink{log})
	return logger
}

type logSink struct{ log *slog.Logger }

func (s logSink) Accept(_ string, level hclog.Level, msg string, args ...any) {
	// Both packages' levels run debug, info, warn, error; slog's in steps of 4.
	s.log.Log(context.Background(), slog.Level(4*(level-hclog.Info)), "raft: "+msg, args...)
}
