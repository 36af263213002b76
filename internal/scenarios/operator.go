package scenarios

import (
	"context"
	"slices"
	"time"

	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
)

const drainTimeout = 10 * time.Second

// An operator is the planned work that a scenario does on its cluster. A zero span is none.
type operator struct {
	drainEvery sim.Range
	replaceAt  sim.Range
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
