package raft_test

import (
	"math/rand/v2"
	"strings"
	"syscall"
	"time"

	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/sim"
)

// The world and its faults, which are the same for the example and the lock service.

const (
	length          = 12 * time.Second // of the workload and the faults
	settle          = 2 * time.Second  // by then the workload's last request has ended
	snapshotEntries = 8
)

var (
	replicas = []string{"a", "b", "c"}
	clients  = []string{"x", "y"}
)

// settings give the network a latency that varies widely, so that what is sent on
// one connection often overtakes what was sent on another.
var settings = sim.Config{
	NetworkLatency: sim.Range{Min: 200 * time.Microsecond, Max: 150 * time.Millisecond},
	SwitchOdds:     20,
	ClockDrift:     0.01,
	RestartAfter:   100 * time.Millisecond,
}

// byDiskError reports whether a node stopped because its disk failed, as it may.
func byDiskError(c sim.Crash) bool { return strings.Contains(c.Cause, syscall.EIO.Error()) }

// A mix is the faults of one run. A few kinds that strike often reach further than
// all kinds striking seldom.
type mix struct {
	faults.Template
	gap time.Duration // between two faults, at most
}

var anyReplica, theLeader = [][]string{replicas}, []string{leading}

var mixes = []mix{
	{faults.Template{ // during elections
		Kinds: []faults.Kind{faults.Reset}, Roles: theLeader, Moments: []string{campaigning},
	}, 1500 * time.Millisecond},
	{faults.Template{ // of the network
		Kinds: []faults.Kind{faults.Partition, faults.OneWayPartition, faults.PartialPartition, faults.Loss},
		Roles: theLeader, Targets: anyReplica,
	}, 4 * time.Second},
	{faults.Template{ // of disks
		Kinds: []faults.Kind{faults.DiskError, faults.DiskError, faults.DiskStall}, Targets: anyReplica,
	}, 4 * time.Second},
	{faults.Template{ // of processes, and the rest
		Kinds: []faults.Kind{
			faults.Kill, faults.PowerLoss, faults.RollingRestart, faults.Pause,
			faults.Partition, faults.Clog, faults.Delay, faults.Bandwidth, faults.Reset, faults.HalfOpen,
		},
		Roles: theLeader, Targets: anyReplica,
	}, 3 * time.Second},
}

func plan(rng *rand.Rand) faults.Plan {
	m := pick(rng, mixes...)
	m.For, m.From = sim.Range{Max: 4 * time.Second}, anyReplica
	m.Ops, m.Odds = []sim.DiskOp{sim.Write, sim.Sync}, 4
	return m.Repeat(rng, sim.Range{Max: m.gap}, length)
}
