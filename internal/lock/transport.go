package lock

import (
	"context"
	"errors"
	"net"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/nodes"
)

// transport is Raft's own NetworkTransport without its heartbeat fast path, which
// handles heartbeats beside the main loop and races with it (hashicorp/raft#695).
type transport struct {
	*raft.NetworkTransport
	replica *replica
}

var errStalled = errors.New("the disk has stalled")

// AppendEntries falls silent while the disk is stalled. Raft would go on sending
// heartbeats, and so keep the others from electing a leader that can write
// (hashicorp/raft#503).
func (t transport) AppendEntries(id raft.ServerID, to raft.ServerAddress, req *raft.AppendEntriesRequest, reply *raft.AppendEntriesResponse) error {
	if t.replica.stalled() {
		return errStalled
	}
	limitCommit(req)
	return t.NetworkTransport.AppendEntries(id, to, req, reply)
}

// limitCommit lowers a request's commit index to the last entry that it shows to match the leader's.
// A follower commits up to that index or the end of its own log, whichever is less. So it would
// otherwise apply what an earlier leader left there, before a later request replaces it.
func limitCommit(req *raft.AppendEntriesRequest) {
	req.LeaderCommitIndex = min(req.LeaderCommitIndex, req.PrevLogEntry+uint64(len(req.Entries)))
}

// RequestVote notes the votes that a candidate comes to know of.
func (t transport) RequestVote(id raft.ServerID, to raft.ServerAddress, req *raft.RequestVoteRequest, reply *raft.RequestVoteResponse) error {
	r := t.replica
	r.stood.Store(req.Term)
	err := t.NetworkTransport.RequestVote(id, to, req, reply)
	if r.store.LastVoteTerm() == req.Term { // Raft asks the others while it saves its own
		probe.Voted(r.self.Name, req.Term, r.self.Name)
	}
	if err == nil && reply.Granted {
		probe.Voted(string(id), req.Term, r.self.Name)
	}
	return err
}

// LocalAddr is the configured address, and not the listener's. Raft remembers a vote by the
// candidate's address, and replicas that listen on a wildcard would all have the same one.
func (t transport) LocalAddr() raft.ServerAddress {
	return raft.ServerAddress(t.replica.self.RaftAddress)
}

func (transport) SetHeartbeatHandler(func(raft.RPC)) {}

func (r *replica) newTransport(listener net.Listener, network nodes.Network, logger hclog.Logger) transport {
	return transport{raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
		Stream:          streams{listener, network},
		Logger:          logger,
		MaxPool:         3,
		MaxRPCsInFlight: 1, // a rejected pipelined append can deadlock (hashicorp/raft#612)
		Timeout:         2 * r.timeout,
	}), r}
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
