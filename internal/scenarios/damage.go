package scenarios

import (
	"context"
	"slices"
	"strings"
	"syscall"

	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/internal/scenarios/workload"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
)

// notingRot looks at once, since a power loss can later put a sound file in a damaged one's place.
func (r *run) notingRot(actor nodes.Actor) nodes.Actor {
	return func(ctx context.Context, env nodes.Env) error {
		err := actor(ctx, env)
		r.mu.Lock()
		defer r.mu.Unlock()
		r.rotted[r.w.Now()] = r.w.Rotted()
		return err
	}
}

// mustExit reports whether c is a lock replica doing the only safe thing about a fault of
// its own disk: to stop, and say why. No other node may ever crash.
func (r *run) mustExit(c sim.Crash) bool {
	isReplica := slices.ContainsFunc(r.cluster.Members, func(m cluster.Member) bool { return m.Name == c.Node && m.Role == cluster.Lock })
	return isReplica && slices.ContainsFunc(r.applied, func(f faults.Fault) bool {
		if !slices.Contains(f.Nodes, c.Node) || c.At < r.began+f.At {
			return false
		}
		says := func(text string) bool { return strings.Contains(c.Cause, text) }
		return f.Kind == faults.DiskError && says(syscall.EIO.Error()) || f.Kind == faults.DiskFull && says(syscall.ENOSPC.Error()) ||
			f.Kind == faults.BitRot && slices.ContainsFunc(r.rotted[c.At], func(name string) bool { return says("corrupt data in " + name) })
	})
}

// crippled reports whether a fault has destroyed something that the whole cluster needs, and
// that has been reported. It need then serve nothing, though what it does serve must be right.
func (r *run) crippled() bool { return r.lostMetadata.Load() || r.lostQuorum() }

// lostQuorum reports whether so many lock replicas refuse to start on their damaged files
// that the service, and so the cluster, cannot come back.
func (r *run) lostQuorum() bool {
	lost, voters := map[string]bool{}, 0
	for _, c := range r.sim.Crashes {
		if r.mustExit(c) && strings.Contains(c.Cause, "corrupt data in ") {
			lost[c.Node] = true
		}
	}
	for _, m := range r.cluster.Members {
		if m.Role == cluster.Lock && m.Replaces == "" {
			voters++
		}
	}
	return 2*len(lost) >= voters
}

func (r *run) isDamaged() bool { return slices.ContainsFunc(r.live, (*workload.Workload).Damaged) }

// excuse says which checks a reported corruption has cut short, if any.
func (r *run) excuse() string {
	switch {
	case r.crippled():
		return "a fault damaged METADATA or most of the lock replicas, so the cluster did not have to come back"
	case r.isDamaged():
		return "a fault damaged a table, so only what could still be read was checked"
	case r.untidied:
		return "a fault damaged a file, so the store was not checked for what it should have deleted"
	}
	return ""
}
