package faults

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/kilnsim/kiln/sim"
)

// A world is what a plan needs of a [sim.World], whose methods say what each must do.
// Callers of [InjectInto] have worlds of their own, so neither this nor node may gain a
// method: ask for a new one with a type assertion, as the faults of clocks and disks do.
type world[N node] interface {
	Now() time.Duration
	Rand(name string) *rand.Rand
	Node(name string) N
	Nodes() []N
	Impair(from, to []N, how sim.Impairment) (mend func() (felt bool))
	LastToReach(point string) N
	NextToReach(ctx context.Context, point string) N
}

// A node is the same for a [sim.Node]. Its zero value stands for none.
type node interface {
	comparable
	Name() string
	Kill() bool
	PowerOff() bool
	Restart() bool
	Pause() bool
	Resume() bool
	ResetConnections() bool
	StrandConnections() (timeOut func())
}
