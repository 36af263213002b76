package scenarios

import (
	"context"
	"slices"
	"time"

	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/scenarios/audit"
	"github.com/kilnsim/kiln/internal/scenarios/workload"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/mail"
	"github.com/kilnsim/kiln/sim"
)

const (
	// watchInterval is the pause between two checks of METADATA.
	watchInterval = time.Second

	drainTimeout = 10 * time.Second
)

// An operator is the planned work that a scenario does on its cluster. A zero span is none.
type operator struct {
	drainEvery sim.Range
	replaceAt  sim.Range
}

func (r *run) node(env nodes.Env) workload.Node {
	return workload.Node{
		Client: r.cluster.Client(env.Net), Store: env.Store, Net: env.Net, Lock: r.cluster.LockAddresses(), WithClock: r.w.node(env.Name).WithClock,
	}
}

func (r *run) auditor(n workload.Node) audit.Auditor {
	m := mail.NewClient(n.Net)
	return audit.Auditor{Mail: m, Store: n.Store, Locks: lock.NewClient(m, n.Lock)}
}

// watch checks METADATA again and again, whenever it can be read.
func (r *run) watch(ctx context.Context, env nodes.Env) error {
	for a := r.auditor(r.node(env)); ctx.Err() == nil; backoff.Sleep(ctx, watchInterval) {
		ctx, cancel := context.WithTimeout(ctx, 5*watchInterval)
		err := a.Metadata(ctx)
		cancel()
		if workload.ReportsDamage(err, r.w.Rotted()) {
			r.lostMetadata.Store(true)
		} else if workload.IsFailure(err) {
			r.mu.Lock()
			r.watched = workload.Failf(workload.Consistent, "at %.3fs %s", r.w.Now().Seconds(), workload.DetailOf(err))
			r.mu.Unlock()
			break
		}
	}
	return nil
}

// drain empties one server after another and restarts it, as in an upgrade.
func (r *run) drain(life context.Context, env nodes.Env) error {
	c, rng := r.cluster.Client(env.Net), r.w.Rand("operator/drain")
	servers := slices.DeleteFunc(slices.Clone(r.cluster.Members), func(m cluster.Member) bool { return m.Role != cluster.Tablet })
	for backoff.Sleep(life, r.operator.drainEvery.Draw(rng)) {
		m := servers[rng.IntN(len(servers))]
		ctx, cancel := context.WithTimeout(life, drainTimeout)
		if c.Drain(ctx, m.Address) == nil {
			probe.Hit(probe.Drained)
		}
		if cancel(); life.Err() == nil && r.w.node(m.Name).Kill() {
			r.w.node(m.Name).Restart()
		}
	}
	return nil
}

// dueOf returns what holds a replacement back until its time has come, and nil for any other member.
func (r *run) dueOf(m cluster.Member) func(context.Context) {
	if m.Replaces == "" {
		return nil
	}
	at := r.operator.replaceAt.Draw(r.w.Rand("operator/replace"))
	return func(ctx context.Context) {
		select {
		case <-r.started:
			backoff.Sleep(ctx, r.began+at-r.w.Now())
		case <-ctx.Done():
		}
	}
}
