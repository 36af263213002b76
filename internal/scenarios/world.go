package scenarios

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
)

// A world is where the script of a run takes place: a simulation, or this machine.
type world interface {
	Now() time.Duration
	Rand(name string) *rand.Rand
	Rotted() []string

	// startMember starts a member of the cluster. If due is not nil, each life of the member
	// does nothing until that has returned.
	startMember(m cluster.Member, due func(context.Context))

	// start starts a node of the harness. The actor must return once its context ends.
	start(name string, actor nodes.Actor)

	node(name string) machine
	inject(ctx context.Context, plan faults.Plan, length time.Duration) (faults.Plan, error)
}

// A machine is what the script itself does with a node, as in package sim.
type machine interface {
	Kill() bool
	PowerOff() bool
	Restart() bool
	WithClock(func())
}

// simulated is the world of a simulated run.
type simulated struct {
	*sim.World
	r *run
}

func (s simulated) startMember(m cluster.Member, due func(context.Context)) {
	s.Start(m.Name, s.r.notingRot(func(ctx context.Context, env nodes.Env) error {
		if due != nil {
			due(ctx)
		}
		if s.r.syncs != nil {
			env = s.r.syncs.watch(env)
		}
		env.Net = boundToAll{env.Net}
		return s.r.cluster.Actor(m)(ctx, env)
	}))
}

func (s simulated) start(name string, actor nodes.Actor) { s.Start(name, actor) }
func (s simulated) node(name string) machine             { return s.Node(name) }

func (s simulated) inject(ctx context.Context, plan faults.Plan, length time.Duration) (faults.Plan, error) {
	return faults.InjectInto(ctx, s.World, plan, length)
}
