package scenarios

import (
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/scenarios/workload"
	"github.com/kilnsim/kiln/internal/spell"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
)

// This file says what a fault that destroys data excuses.

// stillRefusing is how near the end of a run a replica must have refused to start, to count as lost.
const stillRefusing = 10 * time.Second

// notingRot records which files were damaged at the moment when an actor returned. That cannot
// wait, since a power loss may later put a sound file in a damaged one's place.
func (r *run) notingRot(actor nodes.Actor) nodes.Actor {
	return func(ctx context.Context, env nodes.Env) error {
		err := actor(ctx, env)
		r.mu.Lock()
		defer r.mu.Unlock()
		r.rotted[r.w.Now()] = r.w.Rotted()
		return err
	}
}

// onlyCopies returns the damaged files of the store whose contents are nowhere else.
func (r *run) onlyCopies() []string {
	return slices.DeleteFunc(r.w.Rotted(), func(name string) bool { return !workload.IsOnlyCopy(name) })
}

// mustExit reports whether c is a lock replica doing the only safe thing about a fault of
// its own disk: to stop, and say why.
func (r *run) mustExit(c sim.Crash) bool {
	isReplica := slices.ContainsFunc(r.cluster.Members, func(m cluster.Member) bool { return m.Name == c.Node && m.Role == cluster.Lock })
	return isReplica && slices.ContainsFunc(r.applied, func(f faults.Fault) bool {
		if !slices.Contains(f.Nodes, c.Node) || c.At < r.began+f.At {
			return false
		}
		says := func(text string) bool { return strings.Contains(c.Cause, text) }
		return f.Kind == faults.DiskError && says(syscall.EIO.Error()) || f.Kind == faults.DiskFull && says(syscall.ENOSPC.Error()) ||
			f.Kind.Damages() && slices.ContainsFunc(r.rotted[c.At], func(name string) bool { return says("corrupt data in " + name) })
	})
}

// refusesStore reports whether c is a member that stops, and names the file, because a fault
// has damaged one of those that say whose the store is and in what format.
func (r *run) refusesStore(c sim.Crash) bool {
	return c.Stack == "" && slices.ContainsFunc(r.rotted[c.At], func(name string) bool {
		return (name == metadata.FormatFile || path.Dir(name) == metadata.IdentityDir) && strings.Contains(c.Cause, name)
	})
}

// unrecoverable reports whether a fault has destroyed something that every tablet needs, and
// that has been reported. The cluster need then serve nothing, though what it does serve must be right.
func (r *run) unrecoverable() bool {
	return r.leavesNoQuorum(r.lostReplicas()) || slices.ContainsFunc(r.sim.Crashes, r.refusesStore)
}

// lostReplicas returns those that refuse to start on their damaged files.
func (r *run) lostReplicas() map[string]bool {
	lost := map[string]bool{}
	for _, c := range r.sim.Crashes {
		if c.At >= r.sim.Elapsed-stillRefusing && r.mustExit(c) && strings.Contains(c.Cause, "corrupt data in ") {
			lost[c.Node] = true
		}
	}
	return lost
}

// leavesNoQuorum reports whether the lock service is without a majority once some replicas are
// lost. Until a replacement is known to be done, the voters may be the old ones, the new ones, or both.
func (r *run) leavesNoQuorum(lost map[string]bool) bool {
	var all, before, after []string
	for _, m := range r.cluster.Members {
		if m.Role != cluster.Lock {
			continue
		}
		all = append(all, m.Name)
		if m.Replaces == "" {
			before = append(before, m.Name)
		}
		if !slices.ContainsFunc(r.cluster.Members, func(other cluster.Member) bool { return other.Replaces == m.Name }) {
			after = append(after, m.Name)
		}
	}
	noQuorum := func(voters []string) bool {
		return 2*len(slices.DeleteFunc(slices.Clone(voters), func(name string) bool { return lost[name] })) <= len(voters)
	}
	return noQuorum(after) || r.events[probe.LockReplaced] == 0 && (noQuorum(before) || noQuorum(all))
}

// lostOwnRecords reports whether damage within the window took some of the cluster's records of
// itself, from METADATA or from the lock service. That can make any row of a table wrong.
func (r *run) lostOwnRecords() bool {
	w := r.window()
	return len(w.tables) > 0 || r.lostRaftEntry(w)
}

// dropExcused removes the findings that damage excuses. Among them are the checks, one for each workload.
func (r *run) dropExcused(findings, checks []error) []error {
	unserved := func(err error) bool { return errors.Is(err, workload.ErrNotReadBack) || workload.IsUnserved(err) }
	if r.unrecoverable() {
		findings = slices.DeleteFunc(findings, unserved)
	}
	if worst(findings) == nil || !r.lostOwnRecords() {
		return findings
	}
	r.forgotItself = true
	w := r.window()
	findings = slices.DeleteFunc(findings, func(err error) bool {
		f, failed := errors.AsType[*workload.Failure](err)
		return unserved(err) || failed && f.Check != workload.Crash && f.Check != workload.Asserted && !f.Before(w.since)
	})
	for i, load := range r.live {
		if findings = append(findings, load.FailureBefore(w.since)); workload.IsFailure(checks[i]) && !w.concerns(load.Table) && !r.lostRaftEntry(w) {
			findings = append(findings, checks[i])
		}
	}
	return findings
}

func (r *run) isDamaged() bool { return slices.ContainsFunc(r.live, (*workload.Workload).Damaged) }

// excuse says what damage has kept a pass from showing, if anything, and whether it went unreported.
func (r *run) excuse() (why string, inWindow bool) {
	rows := 0
	for _, load := range r.live {
		rows += load.LostInWindow()
	}
	const lastSecond = "a fault destroyed the last second of a log, which reads as a torn write, and "
	switch {
	case r.forgotItself:
		return lastSecond + "the cluster lost records of its own without a report", true
	case rows > 0:
		return fmt.Sprintf(lastSecond+"writes to %s were lost without a report", spell.Count(rows, "row")), true
	case r.unrecoverable():
		return "a fault damaged most of the lock replicas or the store's identity, so the cluster did not have to come back", false
	case r.lostMetadata.Load():
		return "a fault damaged METADATA, so the tablets that it describes there did not have to come back", false
	case r.isDamaged():
		return "a fault damaged a file, so the rows that need it did not have to be served", false
	case r.untidied:
		return "a fault damaged a file, so the store was not checked for what it should have deleted", false
	}
	return "", false
}
