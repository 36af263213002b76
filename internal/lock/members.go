package lock

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/hashicorp/raft"

	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/internal/lock/internal/lockpb"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/mail"
)

// admitTimeout is how much longer the leader gets for one step of a replacement than for a command.
const admitTimeout = 2 * time.Second

// A Peer is one replica.
type Peer struct {
	Name        string
	Address     string // for clients, who are told it and must be able to dial it
	RaftAddress string // for the other replicas
}

// server puts both addresses in Raft's one, so that they are replicated with the
// membership and cannot disagree with it.
func (p Peer) server() raft.Server {
	return raft.Server{ID: raft.ServerID(p.Name), Address: raft.ServerAddress(p.RaftAddress + " " + p.Address)}
}

// membership returns the configuration in which all the peers vote.
func membership(peers []Peer) (c raft.Configuration) {
	for _, p := range peers {
		c.Servers = append(c.Servers, p.server())
	}
	return c
}

func peerOf(s raft.Server) Peer {
	raftAddress, address, _ := strings.Cut(string(s.Address), " ")
	return Peer{Name: string(s.ID), Address: address, RaftAddress: raftAddress}
}

// members returns the latest membership in this replica's log, committed or not.
func (r *replica) members() []raft.Server { return r.raft.GetConfiguration().Configuration().Servers }

// join asks the leader for one step after another, until this replica has taken
// the old one's place.
func (r *replica) join(ctx context.Context, network nodes.Network) error {
	m := mail.NewClient(network)
	defer m.Close()
	c := NewClient(m, nil)
	for _, p := range r.config.Peers {
		c.replicas.add([]string{p.Address})
	}
	req := &lockpb.JoinRequest{Name: r.self.Name, Address: r.self.Address, RaftAddress: r.self.RaftAddress, Replaces: r.config.Replaces}
	for pause := (backoff.Backoff{}); ; {
		var reply *lockpb.JoinReply
		err := c.atLeader(ctx, admitTimeout, func(ctx context.Context, addr string) (_ string, err error) {
			c.replicas.add(r.reply(nil).Voters)
			reply, err = joinMethod.Call(ctx, m, addr, req)
			return "", err
		})
		switch {
		case errors.Is(err, ErrInvalid) && r.raft.LastIndex() > 0:
			// It was let in once, so the configuration is sound: it has been replaced in turn.
			r.log.Warn("this replica is out of the service", "cause", err)
			return nil
		case err != nil:
			return fmt.Errorf("replacing %s: %w", req.Replaces, err)
		case reply.Done:
			r.log.Info("replica replaced", "old", req.Replaces)
			probe.Hit(probe.LockReplaced)
			return nil
		}
		for !req.CaughtUp && r.raft.AppliedIndex() < reply.Index {
			if err := pause.Wait(ctx, nil); err != nil {
				return err
			}
		}
		req.CaughtUp = true
	}
}

// admit takes the next step of a replacement. The membership alone says which that
// is, so a request can be repeated, to any leader.
func (r *replica) admit(ctx context.Context, req *lockpb.JoinRequest) (*lockpb.JoinReply, error) {
	r.admitting.Lock()
	defer r.admitting.Unlock()
	// Once this commits, so has every earlier change of membership.
	if err := wait(ctx, r.raft.Barrier(r.timeout)); err != nil {
		return nil, err
	}
	joiner := Peer{Name: req.Name, Address: req.Address, RaftAddress: req.RaftAddress}.server()
	old := raft.ServerID(req.Replaces)
	step, err := nextStep(r.members(), joiner, old, req.CaughtUp)
	if err != nil {
		return nil, err
	}
	var change raft.IndexFuture
	switch step {
	case stepDone:
		return &lockpb.JoinReply{Done: true}, nil
	case stepCatchUp:
		change = r.raft.AddNonvoter(joiner.ID, joiner.Address, 0, r.timeout)
	case stepPromote:
		change = r.raft.AddVoter(joiner.ID, joiner.Address, 0, r.timeout)
	case stepRemove: // a leader that removes itself steps down, and the rest elect another
		change = r.raft.RemoveServer(old, 0, r.timeout)
	}
	if err := wait(ctx, change); err != nil {
		return nil, err
	}
	return &lockpb.JoinReply{Index: change.Index()}, nil
}

type joinStep int

const (
	stepCatchUp joinStep = iota // the new replica gets the log, but no vote
	stepPromote
	stepRemove
	stepDone
)

func nextStep(members []raft.Server, joiner raft.Server, old raft.ServerID, caughtUp bool) (joinStep, error) {
	var present, votes bool
	for _, s := range members {
		a, b := peerOf(s), peerOf(joiner)
		if a == b {
			present, votes = true, s.Suffrage == raft.Voter
		} else if a.Name == b.Name || a.Address == b.Address || a.RaftAddress == b.RaftAddress {
			return 0, fmt.Errorf("%w: %+v shares a name or an address with %+v", ErrInvalid, b, a)
		}
	}
	remains := slices.ContainsFunc(members, func(s raft.Server) bool { return s.ID == old })
	switch {
	case joiner.ID == old:
		return 0, fmt.Errorf("%w: %s cannot replace itself", ErrInvalid, old)
	case votes && remains:
		return stepRemove, nil
	case votes:
		return stepDone, nil
	case !slices.ContainsFunc(members, func(s raft.Server) bool { return s.ID == old && s.Suffrage == raft.Voter }):
		return 0, fmt.Errorf("%w: %s is not a voting replica", ErrInvalid, old)
	case present && caughtUp:
		return stepPromote, nil
	}
	return stepCatchUp, nil
}
