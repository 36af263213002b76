//go:build !race

package sim

import "github.com/kilnsim/kiln/sim/internal/baton"

// A worldLock excludes nobody, since only the race detector needs that: see World.mu.
type worldLock struct{}

func (*worldLock) Lock()   { baton.CountLocks(1) }
func (*worldLock) Unlock() { baton.CountLocks(-1) }
