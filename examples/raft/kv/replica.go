// Package kv is a replicated map on hashicorp/raft, written as the library's
// documentation suggests. By default it does nothing about the library's open bugs.
package kv

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/hashicorp/raft"

	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/mail"
)

const (
	clientPort = ":1"
	raftPort   = ":2"

	// electionTimeout and Raft's other timeouts are those of the lock service.
	electionTimeout = 500 * time.Millisecond
)

// Config describes the service to a replica.
type Config struct {
	Replicas        []string // the names of their nodes
	SnapshotEntries uint64   // how many entries lead to a snapshot, and how many are kept behind one
	WaysRound       WaysRound
	Observer        Observer
}

// WaysRound has a switch for each open bug of hashicorp/raft, which avoids it.
type WaysRound struct {
	NoFastPath  bool // 695: heartbeats go through Raft's main loop
	NoTransfers bool // 696: requests to transfer leadership are ignored
	DiscardLog  bool // 697: a log that contradicts a snapshot is discarded, after [ErrRestart]
	NoPipeline  bool // 612: one append is in flight at a time
}

// An Observer is told what a replica has done. It must not wait for anything.
type Observer interface {
	Started(r *raft.Raft, log raft.LogStore)
	Stored(entry *raft.Log)
	Applied(entry *raft.Log, after State)
	Restored(state State)
	TriedTransfer(term uint64, err error)
}

// Replica returns the actor of the replica that has its node's name.
func Replica(c Config) nodes.Actor {
	return func(ctx context.Context, env nodes.Env) error {
		ctx, stop := context.WithCancelCause(ctx)
		defer stop(nil)
		config := c.raftConfig(env)
		log, err := openLog(env.Disk, c.Observer)
		if err != nil {
			return err
		}
		defer log.close()
		snapshots, err := openSnapshots(env.Disk)
		if err != nil {
			return err
		}
		if c.WaysRound.DiscardLog {
			if err := discardStaleLogs(log, snapshots, stop); err != nil {
				return err
			}
		}
		transport, err := listen(env, config.Logger, c.WaysRound)
		if err != nil {
			return err
		}
		if err := c.bootstrap(config, log, snapshots, transport); err != nil {
			return err
		}
		r, err := raft.NewRaft(config, newMachine(c.Observer), log, log, snapshots, transport)
		if err != nil {
			return err
		}
		defer r.Shutdown()
		c.Observer.Started(r, log)
		return c.serve(ctx, env, r)
	}
}

func (c Config) raftConfig(env nodes.Env) *raft.Config {
	config := raft.DefaultConfig()
	config.LocalID = raft.ServerID(env.Name)
	config.Logger = raftLogger(env.Log)
	config.HeartbeatTimeout, config.ElectionTimeout = electionTimeout, electionTimeout
	config.LeaderLeaseTimeout, config.CommitTimeout = electionTimeout, electionTimeout
	config.SnapshotInterval = time.Second
	config.SnapshotThreshold, config.TrailingLogs = c.SnapshotEntries, c.SnapshotEntries
	config.NoLegacyTelemetry = true
	return config
}

// bootstrap founds the cluster in memory and saves that in one step, since a crash
// between Raft's two writes would leave a term and no members.
func (c Config) bootstrap(config *raft.Config, log *logStore, snapshots raft.SnapshotStore, transport raft.Transport) error {
	if founded, err := raft.HasExistingState(log, log, snapshots); founded || err != nil {
		return err
	}
	var members raft.Configuration
	for _, name := range c.Replicas {
		members.Servers = append(members.Servers, raft.Server{ID: raft.ServerID(name), Address: raftAddress(name)})
	}
	return log.atomically(func() error { return raft.BootstrapCluster(config, log, log, snapshots, transport, members) })
}

func raftAddress(name string) raft.ServerAddress { return raft.ServerAddress(name + raftPort) }

func (c Config) serve(ctx context.Context, env nodes.Env, r *raft.Raft) error {
	listener, err := env.Net.Listen(clientPort)
	if err != nil {
		return err
	}
	answer := func(index uint64, err error) (*reply, error) {
		if errors.Is(err, raft.ErrNotLeader) {
			_, leader := r.LeaderWithID()
			return &reply{Redirect: true, Leader: string(leader)}, nil
		}
		return &reply{Index: index}, err
	}
	var box mail.Box
	putMethod.Handle(&box, func(_ context.Context, p *Put) (*reply, error) {
		command, err := json.Marshal(p)
		if err != nil {
			return nil, err
		}
		future := r.Apply(command, electionTimeout)
		if err := future.Error(); err != nil {
			return answer(0, fmt.Errorf("leader of term %d: %w", r.CurrentTerm(), err))
		}
		return answer(future.Index(), nil)
	})
	transferMethod.Handle(&box, func(_ context.Context, t *transfer) (*reply, error) {
		if c.WaysRound.NoTransfers || t.To == env.Name && r.State() == raft.Leader {
			return answer(0, nil)
		} else if t.To == env.Name {
			return answer(0, raft.ErrNotLeader)
		}
		term := r.CurrentTerm()
		err := r.LeadershipTransferToServer(raft.ServerID(t.To), raftAddress(t.To)).Error()
		c.Observer.TriedTransfer(term, err)
		return answer(0, err)
	})
	box.Serve(ctx, listener)
	if err := context.Cause(ctx); errors.Is(err, ErrRestart) {
		return err
	}
	return nil
}
