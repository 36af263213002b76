// This file joins package sync in simulation builds.

package sync

import (
	"internal/race"
	_ "unsafe"
)

//go:linkname simRunNumber runtime.simRunNumber
func simRunNumber() uint64

//go:linkname simLocking runtime.simLocking
func simLocking()

//go:linkname simTookLock runtime.simTookLock
func simTookLock()

//go:linkname simUnlocked runtime.simUnlocked
func simUnlocked()

// A simPool is a Pool as a simulation sees it: a stack that starts each run empty,
// and from which no garbage collection takes anything.
type simPool struct {
	run uint64
	top *simPooled
	// free has spent cells. A slice would not do, as growing one is seen by the race detector.
	free *simPooled
}

type simPooled struct {
	x    any
	next *simPooled
}

// active reports whether the caller is simulated.
func (p *simPool) active() bool {
	run := simRunNumber()
	if run != 0 && run != p.run {
		p.run, p.top = run, nil
	}
	return run != 0
}

func (p *simPool) put(x any) {
	if race.Enabled {
		race.ReleaseMerge(poolRaceAddr(x))
	}
	cell := p.free
	if cell == nil {
		cell = new(simPooled)
	}
	p.free, cell.x, cell.next, p.top = cell.next, x, p.top, cell
}

func (p *simPool) get(orElse func() any) (x any) {
	if cell := p.top; cell != nil {
		x, cell.x, p.top, cell.next, p.free = cell.x, nil, cell.next, p.free, cell
		if race.Enabled {
			race.Acquire(poolRaceAddr(x))
		}
	} else if orElse != nil {
		x = orElse()
	}
	return x
}
