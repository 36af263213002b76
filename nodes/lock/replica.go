package lock

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/raft"
	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/lock/internal/lockpb"
	"github.com/kilnsim/kiln/nodes/lock/internal/raftstore"
	"github.com/kilnsim/kiln/nodes/mail"
)

const (
	// electionTimeout is how long, up to twice over, a silent leader is tolerated.
	electionTimeout = 500 * time.Millisecond

	expiryInterval = 100 * time.Millisecond
)

// A Peer is one replica.
type Peer struct {
	Name        string
	Address     string // for clients
	RaftAddress string // for the other replicas
}

// Config describes the service. All replicas must have the same Peers.
type Config struct {
	Peers []Peer

	// SnapshotEntries is how many log entries lead to a snapshot, and how many
	// are kept behind one. It is 8192 if zero.
	SnapshotEntries int
}

// Replica returns the actor of the replica that has its node's name.
func Replica(c Config) nodes.Actor {
	return func(ctx context.Context, env nodes.Env) error {
		self := slices.IndexFunc(c.Peers, func(p Peer) bool { return p.Name == env.Name })
		if self < 0 {
			return fmt.Errorf("lock: %s is not among the peers", env.Name)
		}
		ctx, fail := context.WithCancelCause(ctx)
		defer fail(nil)
		r := &replica{config: c, self: c.Peers[self], machine: newMachine(), log: env.Log}
		stop, err := r.startRaft(env, fail)
		if err != nil {
			return fmt.Errorf("lock: %w", err)
		}
		defer stop()
		listener, err := env.Net.Listen(r.self.Address)
		if err != nil {
			return fmt.Errorf("lock: %w", err)
		}

		var box mail.Box
		submitMethod.Handle(&box, r.submit)
		watchMethod.Handle(&box, r.watch)
		var tasks sync.WaitGroup
		tasks.Go(func() { r.expireSessions(ctx) })
		box.Serve(ctx, listener)
		tasks.Wait()
		if err := context.Cause(ctx); !errors.Is(err, ctx.Err()) {
			return fmt.Errorf("lock: %w", err)
		}
		return nil
	}
}

type replica struct {
	config  Config
	self    Peer
	machine *machine
	raft    *raft.Raft
	log     *slog.Logger
}

func (r *replica) raftConfig() *raft.Config {
	c := raft.DefaultConfig()
	c.LocalID = raft.ServerID(r.self.Name)
	c.Logger = raftLogger(r.log)
	c.HeartbeatTimeout, c.ElectionTimeout, c.LeaderLeaseTimeout = electionTimeout, electionTimeout, electionTimeout
	c.CommitTimeout = electionTimeout // followers answer nothing, so they need not hear of commits sooner
	c.BatchApplyCh = true
	c.NoLegacyTelemetry = true
	c.SnapshotInterval = 5 * time.Second
	c.SnapshotThreshold = uint64(cmp.Or(r.config.SnapshotEntries, 8192))
	c.TrailingLogs = c.SnapshotThreshold
	return c
}

func (r *replica) startRaft(env nodes.Env, fail func(error)) (stop func(), err error) {
	config := r.raftConfig()
	snapshots, err := raftstore.OpenSnapshots(env.Disk)
	if err != nil {
		return nil, err
	}
	transport, err := listenRaft(env.Net, r.self.RaftAddress, config.Logger)
	if err != nil {
		return nil, err
	}
	var members raft.Configuration
	for _, p := range r.config.Peers {
		members.Servers = append(members.Servers, raft.Server{ID: raft.ServerID(p.Name), Address: raft.ServerAddress(p.RaftAddress)})
	}
	log, err := raftstore.OpenLog(env.Disk, func(l *raftstore.Log) error {
		return raft.BootstrapCluster(config, l, l, snapshots, transport, members)
	}, fail)
	if err != nil {
		return nil, errors.Join(err, transport.Close())
	}
	if r.raft, err = raft.NewRaft(config, r.machine, log, log, snapshots, transport); err != nil {
		return nil, errors.Join(err, transport.Close(), log.Close())
	}
	return func() {
		if err := errors.Join(r.raft.Shutdown().Error(), log.Close()); err != nil {
			r.log.Warn("stopping raft", "error", err)
		}
		transport.CloseStreams()
	}, nil
}

func (r *replica) submit(ctx context.Context, c *lockpb.Command) (*lockpb.Reply, error) {
	if err := validate(c); err != nil {
		return nil, err
	}
	if r.raft.State() != raft.Leader {
		_, leader := r.raft.LeaderWithID()
		reply := &lockpb.Reply{}
		if i := slices.IndexFunc(r.config.Peers, func(p Peer) bool { return p.Name == string(leader) }); i >= 0 {
			reply.Leader = r.config.Peers[i].Address
		}
		return reply, nil
	}
	result, err := r.propose(ctx, c)
	return &lockpb.Reply{Result: result}, err
}

// propose waits on a goroutine of its own, because a future that is queued when
// Raft shuts down is never answered.
func (r *replica) propose(ctx context.Context, c *lockpb.Command) (*lockpb.Result, error) {
	data, err := proto.Marshal(c)
	if err != nil {
		return nil, err
	}
	future := r.raft.Apply(data, electionTimeout)
	done := make(chan error, 1)
	go func() { done <- future.Error() }()
	select {
	case err = <-done:
	case <-ctx.Done():
		err = ctx.Err()
	}
	if err != nil {
		return nil, err
	}
	result, _ := future.Response().(*lockpb.Result)
	return result, nil
}

// watch answers from this replica's own copy. That is only a hint to read again,
// so it does no harm if the replica has been deposed.
func (r *replica) watch(ctx context.Context, req *lockpb.WatchRequest) (*lockpb.WatchReply, error) {
	if err := validatePath(req.Path); err != nil {
		return nil, err
	}
	if r.raft.State() != raft.Leader {
		return nil, raft.ErrNotLeader
	}
	ctx, cancel := context.WithTimeout(ctx, watchPoll)
	defer cancel()
	return &lockpb.WatchReply{Changed: r.machine.await(ctx, req.Path, req.After)}, nil
}

// expireSessions gives every session a fresh lease whenever this replica becomes
// the leader, since nobody could renew while there was none.
func (r *replica) expireSessions(ctx context.Context) {
	var ticks <-chan time.Time
	var since time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case leading := <-r.raft.LeaderCh():
			ticks, since = nil, time.Now()
			if leading {
				ticks = time.Tick(expiryInterval)
			}
		case <-ticks:
			for _, c := range r.machine.overdue(since) {
				result, err := r.propose(ctx, c)
				if err != nil {
					break // the next leader decides
				}
				if result.Error == "" {
					r.log.Info("session expired", "session", c.Session)
				}
			}
		}
	}
}
