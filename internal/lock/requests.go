package lock

import (
	"context"
	"fmt"

	"github.com/hashicorp/raft"

	"github.com/kilnsim/kiln/internal/lock/internal/lockpb"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/nodes/mail"
)

// blockedHold is how long the leader holds a blocked change. It must answer before
// the client takes it for dead.
const blockedHold = attemptTimeout / 2

func (r *replica) submit(ctx context.Context, c *lockpb.Command) (*lockpb.Reply, error) {
	if err := validate(c); err != nil {
		return nil, err
	}
	if c.Op != lockpb.Command_OP_READ && c.Op != lockpb.Command_OP_LIST && !mail.FromNode(ctx) {
		return nil, fmt.Errorf("%w: only nodes may open sessions and change the lock service's files", mail.ErrDenied)
	}
	if !r.leading() {
		return r.reply(nil), nil
	}
	result, err := r.propose(ctx, c)
	if result.GetBlocked() {
		probe.Hit(probe.LockRecall)
		if r.machine.await(ctx, &r.machine.changed, blockedHold, func(s *state) bool { return !s.cached(c.Path) }) {
			result, err = r.propose(ctx, c)
		}
	}
	return r.reply(result), err
}

func (r *replica) reply(result *lockpb.Result) *lockpb.Reply {
	reply := &lockpb.Reply{Result: result}
	_, leader := r.raft.LeaderWithID()
	for _, s := range r.members() {
		p := peerOf(s)
		if p.Name == r.self.Name {
			p = r.self // so a replica that is alone may start again at another address
		}
		if s.Suffrage == raft.Voter {
			reply.Voters = append(reply.Voters, p.Address)
		}
		if s.ID == leader && result == nil {
			reply.Leader = p.Address
		}
	}
	return reply
}

// watch answers from this replica's own copy. That is only a hint to read again,
// so it does no harm if the replica has been deposed.
func (r *replica) watch(ctx context.Context, req *lockpb.WatchRequest) (*lockpb.WatchReply, error) {
	if err := validatePath(req.Path); err != nil {
		return nil, err
	}
	if !r.leading() {
		return nil, raft.ErrNotLeader
	}
	changed := r.machine.await(ctx, &r.machine.changed, watchPoll, func(s *state) bool { return s.changedSince(req.Path, req.After) })
	return &lockpb.WatchReply{Changed: changed}, nil
}

// recalls answers from this replica's own copy too. If that is out of date, the
// session drops its copies late, and the change waits for it.
func (r *replica) recalls(ctx context.Context, req *lockpb.RecallRequest) (reply *lockpb.RecallReply, _ error) {
	if !r.leading() {
		return nil, raft.ErrNotLeader
	}
	r.machine.await(ctx, &r.machine.recalled, watchPoll, func(s *state) bool {
		reply = s.recalled(req.Session)
		return reply.Index > req.After
	})
	return reply, nil
}
