package lock

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"
	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/lock/internal/lockpb"
	"github.com/kilnsim/kiln/internal/lock/internal/raftstore"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/vitals"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/mail"
)

// stallTimeouts is how many times [Config.Timeout] one write of the log may take before a leader stands aside.
const stallTimeouts = 4

// Config describes the service to one replica.
type Config struct {
	// Peers must be the same for all the replicas that found the service. They
	// need no change when one is replaced. For a replica that joins later, Peers
	// is itself and enough of the others to find the leader.
	Peers []Peer

	// Replaces makes this replica join a running service, catch up, and take the
	// place of the one named. It needs an empty disk and a name never used before.
	// It resumes after a crash, and Replaces must stay set once it has finished.
	Replaces string

	// SnapshotEntries is how many log entries lead to a snapshot, and how many
	// are kept behind one. It is 8192 if zero.
	SnapshotEntries int

	// Timeout is how long, up to three times over, a silent leader is tolerated. A replica
	// lengthens it while its disk is slow or its elections fail. It is [DefaultTimeout] if zero.
	Timeout time.Duration
}

// Replica returns the actor of the replica that has its node's name.
func Replica(c Config) nodes.Actor {
	return func(ctx context.Context, env nodes.Env) error {
		self := slices.IndexFunc(c.Peers, func(p Peer) bool { return p.Name == env.Name })
		if self < 0 {
			return fmt.Errorf("lock: %s is not among the peers", env.Name)
		}
		pace := &pace{least: cmp.Or(c.Timeout, DefaultTimeout)}
		for {
			r := &replica{config: c, self: c.Peers[self], machine: newMachine(env.Name), pace: pace, log: env.Log}
			switch err := r.run(ctx, env); {
			case err == nil || errors.Is(err, ctx.Err()):
				return nil
			case errors.Is(err, errNewPace):
				env.Log.Info("restarting raft with another timeout", "timeout", pace.timeout, "sync", r.store.SyncTime())
			case errors.Is(err, raftstore.ErrReopen):
				env.Log.Info("restarting raft after a snapshot")
				probe.Hit(probe.LockReopen)
			default:
				return fmt.Errorf("lock: %w", err)
			}
		}
	}
}

func (r *replica) run(ctx context.Context, env nodes.Env) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	stop, err := r.startRaft(ctx, env, fail)
	if err != nil {
		return err
	}
	defer stop()
	listener, err := env.Net.Listen(r.self.Address)
	if err != nil {
		return err
	}

	var box mail.Box
	submitMethod.Handle(&box, r.submit)
	watchMethod.Handle(&box, r.watch)
	recallMethod.Handle(&box, r.recalls)
	joinMethod.Handle(&box, r.admit)
	meetMethod.Handle(&box, r.diskCheck.meet)
	vitals.Answer(&box, r.vitals)
	box.AllowClients(string(submitMethod), string(watchMethod))
	var tasks sync.WaitGroup
	tasks.Go(func() { r.expireSessions(ctx) })
	tasks.Go(func() {
		if err := r.keepPace(ctx); err != nil {
			fail(err)
		}
	})
	tasks.Go(func() {
		r.diskCheck.introduce(ctx, func(refusal error) {
			if refusal != nil {
				fail(refusal)
			}
		})
	})
	if r.config.Replaces != "" {
		tasks.Go(func() {
			if err := r.join(ctx, env.Net); err != nil {
				fail(err)
			}
		})
	}
	box.Serve(ctx, listener)
	tasks.Wait()
	return context.Cause(ctx)
}

type replica struct {
	config    Config
	self      Peer
	machine   *machine
	raft      *raft.Raft
	store     *raftstore.Log
	diskCheck *diskCheck
	log       *slog.Logger

	pace    *pace         // outlives this run of Raft
	timeout time.Duration // of this run
	stood   atomic.Uint64 // the latest term in which it asked for votes

	admitting sync.Mutex // held from reading the membership to changing it
}

func (r *replica) raftConfig(timeout time.Duration) *raft.Config {
	c := raft.DefaultConfig()
	c.LocalID = raft.ServerID(r.self.Name)
	c.Logger = raftLogger(r.log)
	c.HeartbeatTimeout, c.ElectionTimeout, c.LeaderLeaseTimeout = timeout, timeout, timeout
	c.CommitTimeout = timeout // followers answer nothing, so they need not hear of commits sooner
	c.BatchApplyCh = true
	c.ShutdownOnRemove = false // a replaced leader can still point clients to the others
	c.NoLegacyTelemetry = true
	c.SnapshotInterval = 5 * time.Second
	c.SnapshotThreshold = uint64(cmp.Or(r.config.SnapshotEntries, 8192))
	c.TrailingLogs = c.SnapshotThreshold
	return c
}

func (r *replica) startRaft(ctx context.Context, env nodes.Env, fail func(error)) (stop func(), err error) {
	listener, err := env.Net.Listen(r.self.RaftAddress)
	if err != nil {
		return nil, err
	}
	log, snapshots, err := raftstore.Open(env.Disk, func(l *raftstore.Log, snapshots *raftstore.Snapshots) error {
		if err := markLog(l, r.self.Name); err != nil || r.config.Replaces != "" {
			return err
		}
		// Only Raft's older protocols use a transport here.
		return raft.BootstrapCluster(r.raftConfig(r.pace.least), l, l, snapshots, nil, membership(r.config.Peers))
	}, fail)
	if err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	r.pace.timeout = cmp.Or(r.pace.timeout, r.pace.forDisk(log.SyncTime()))
	r.store, r.timeout = log, r.pace.timeout
	config := r.raftConfig(r.timeout)
	transport := r.newTransport(listener, env.Net, config.Logger)
	others := slices.DeleteFunc(slices.Clone(r.config.Peers), func(p Peer) bool { return p == r.self })
	r.diskCheck = &diskCheck{self: r.self, others: others, store: log, network: env.Net}
	if err = r.diskCheck.awaitAcceptance(ctx, r.log); err == nil {
		r.raft, err = raft.NewRaft(config, r.machine, log, log.Stable(), snapshots, transport)
	}
	if err != nil {
		return nil, errors.Join(err, transport.Close(), log.Close())
	}
	r.raft.RegisterObserver(raft.NewObserver(nil, false, r.noteElection))
	if len(r.members()) == 1 {
		r.standAtOnce()
	}
	return func() {
		if err := errors.Join(r.raft.Shutdown().Error(), log.Close()); err != nil {
			r.log.Warn("stopping raft", "error", err)
		}
		transport.CloseStreams()
	}, nil
}

// noteElection is a filter of Raft's observations. Raft calls it on its main goroutine as the
// state changes, so the term is still the one that was won.
func (r *replica) noteElection(o *raft.Observation) bool {
	if state, ok := o.Data.(raft.RaftState); ok && state == raft.Leader {
		probe.Elected(r.self.Name, o.Raft.CurrentTerm())
	}
	return false
}

// standAtOnce spares a replica that is alone from waiting to hear of a leader. Raft looks
// at its timer again when the timeout is shortened.
func (r *replica) standAtOnce() {
	settings := r.raft.ReloadableConfig()
	for _, timeout := range []time.Duration{r.timeout + 1, r.timeout} {
		settings.HeartbeatTimeout, settings.ElectionTimeout = timeout, timeout
		_ = r.raft.ReloadConfig(settings) // at worst the election comes at the usual time
	}
}

func (r *replica) stalled() bool { return r.store.Busy() > stallTimeouts*r.pace.least }

func (r *replica) leading() bool { return r.raft.State() == raft.Leader && !r.stalled() }

func (r *replica) propose(ctx context.Context, c *lockpb.Command) (*lockpb.Result, error) {
	data, err := proto.Marshal(c)
	if err != nil {
		return nil, err
	}
	future := r.raft.Apply(data, r.timeout)
	if err := wait(ctx, future); err != nil {
		return nil, err
	}
	result, _ := future.Response().(*lockpb.Result)
	return result, nil
}

// wait uses a goroutine of its own, because a future that is queued when Raft
// shuts down is never answered.
func wait(ctx context.Context, future raft.Future) error {
	done := make(chan error, 1)
	go func() { done <- future.Error() }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}
