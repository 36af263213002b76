package raft_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/kilnsim/kiln/history"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
	"github.com/kilnsim/kiln/simtest"
)

func TestLockServiceSurvives(t *testing.T) {
	simtest.Sweep(t, simtest.Test{
		Config:    settings,
		Plan:      plan,
		Run:       runLock,
		Tolerate:  byDiskError,
		Seeds:     12,
		MustReach: []string{string(probe.LockRestore)},
	})
}

// runLock is one run of the lock service, with the example's writers and faults.
func runLock(world *simtest.World) error {
	w := world.World
	config := lock.Config{SnapshotEntries: snapshotEntries}
	for _, name := range replicas {
		config.Peers = append(config.Peers, lock.Peer{Name: name, Address: name + ":1", RaftAddress: name + ":2"})
	}
	for _, name := range replicas {
		w.Start(name, announcing(lock.Replica(config)))
	}
	ops := history.NewRecorder[access, outcome](w.Now)
	startWriters(w, func(env nodes.Env) put {
		u := newLockUser(env, ops)
		return func(ctx context.Context, key, value string) { _ = u.put(ctx, key, value) }
	})
	go restartLeaders(w)
	world.Inject(length)
	time.Sleep(settle)

	stuck := on(w, "prober", func(ctx context.Context, env nodes.Env) error {
		if err := snapshotsCease(ctx, w); err != nil {
			return err
		}
		u := newLockUser(env, ops)
		if err := u.writeWithoutEachFollower(ctx, w); err != nil {
			return err
		}
		return u.readFromEachReplica(ctx, w)
	})
	return errors.Join(register.Check(ops.Ops()), stuck)
}

// restartLeaders stands in for the example's operator. The service offers no transfers,
// so the leadership is moved by a restart, which takes an election timeout or two.
func restartLeaders(w *sim.World) {
	rng := w.Rand("operator")
	idle := sim.Range{Min: settle, Max: settle + operatorIdle(rng)}
	for time.Sleep(idle.Draw(rng)); w.Now() < length; time.Sleep(idle.Draw(rng)) {
		if leader := w.LastToReach(leading); leader != nil && leader.Kill() {
			leader.Restart()
		}
	}
}

// snapshotsCease comes before any write, since new entries lead to a new snapshot,
// which may get a follower out of a loop.
func snapshotsCease(ctx context.Context, w *sim.World) error {
	time.Sleep(patience)
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if leader := w.NextToReach(ctx, sendingSnapshot); leader != nil {
		return fmt.Errorf("%s: the leader is still sending snapshots", allCatchUp)
	}
	return nil
}

// isolate cuts a replica off from the others.
func isolate(w *sim.World, n *sim.Node) (heal func()) {
	var all []*sim.Node
	for _, name := range replicas {
		all = append(all, w.Node(name))
	}
	return w.Partition([]*sim.Node{n}, all)
}

// writeWithoutEachFollower shows that both have caught up: with one cut off, a write
// needs the other. The leader stays, so that an election cannot cure anything.
func (u *lockUser) writeWithoutEachFollower(ctx context.Context, w *sim.World) error {
	if err := u.probe(ctx); err != nil {
		return fmt.Errorf("%s: %w", writesAccepted, err)
	}
	leader := w.LastToReach(leading)
	for _, name := range replicas {
		if name == leader.Name() {
			continue
		}
		heal := isolate(w, w.Node(name))
		if err := u.probe(ctx); err != nil {
			return fmt.Errorf("%s: without %s: %w", allCatchUp, name, err)
		}
		heal()
		time.Sleep(settle)
	}
	return nil
}

// readFromEachReplica deposes leaders until every replica has led, and has answered
// for every key from its own state.
func (u *lockUser) readFromEachReplica(ctx context.Context, w *sim.World) error {
	const mostElections = 60
	unread, heal := slices.Clone(replicas), func() {}
	for range mostElections {
		leader := w.LastToReach(leading)
		if err := u.readAll(ctx); err != nil {
			return fmt.Errorf("reads are refused after the faults: %w", err)
		}
		heal()
		if w.LastToReach(leading) != leader {
			continue // either may have answered
		}
		if unread = slices.DeleteFunc(unread, func(name string) bool { return name == leader.Name() }); len(unread) == 0 {
			return nil
		}
		time.Sleep(settle)
		heal = isolate(w, leader)
		time.Sleep(settle)
	}
	return fmt.Errorf("%s: %v never led in %d elections", allCatchUp, unread, mostElections)
}
