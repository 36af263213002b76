package faults

import "github.com/kilnsim/kiln/sim"

// A Kind is a way to go wrong. A fault is undone when it ends, unless it is one of a moment.
type Kind string

// Faults of a process.
const (
	Kill           Kind = "kill"            // the process dies, and is restarted
	PowerLoss      Kind = "power-loss"      // the machine dies with its unsynced writes, and is restarted
	Pause          Kind = "pause"           // the process stops, and resumes
	RollingRestart Kind = "rolling-restart" // the nodes are killed and restarted one after another
	ClockJump      Kind = "clock-jump"      // the nodes' wall clocks are off by Shift
)

// Faults of the network. All but the last two are between Nodes and From.
const (
	Partition        Kind = "partition"         // nothing passes
	OneWayPartition  Kind = "one-way-partition" // nothing gets out, or if Inbound nothing gets in
	PartialPartition Kind = "partial-partition" // a Partition for which a Template draws only some of From
	Clog             Kind = "clog"              // the nodes are cut off one after another, and come back in another order
	Loss             Kind = "loss"              // one segment in Odds is lost, and sent again later
	Delay            Kind = "delay"             // everything is late by Delay
	Bandwidth        Kind = "bandwidth"         // each link carries Rate bytes a second
	Reset            Kind = "reset"             // every connection of the nodes breaks, at one moment
	HalfOpen         Kind = "half-open"         // the nodes' present connections fall silent, and in the end break
)

// Faults of a node's disk, and of its way to the store.
const (
	DiskError Kind = "disk-error" // one in Odds of the Ops on Files fails
	DiskFull  Kind = "disk-full"  // nothing more can be written
	DiskStall Kind = "disk-stall" // the Ops on Files hang
)

// Faults that damage, for good, what is durable in one of the Files that the node wrote to its
// disk or to the store. See [sim.Node.DamageFile].
const (
	BitRot           Kind = "bit-rot"           // a bit flips
	BitBurst         Kind = "bit-burst"         // several bits flip, near one another
	ZeroedSectors    Kind = "zeroed-sectors"    // some sectors read as zeros
	MisdirectedWrite Kind = "misdirected-write" // some sectors hold what belongs in another place or file
	Truncation       Kind = "truncation"        // the file is cut short
	LostFile         Kind = "lost-file"         // the file is gone
)

var harms = map[Kind]sim.Harm{
	BitRot: sim.FlipBit, BitBurst: sim.FlipBits, ZeroedSectors: sim.ZeroSectors,
	MisdirectedWrite: sim.Misdirect, Truncation: sim.Truncate, LostFile: sim.Lose,
}

// Kinds returns every kind but those that destroy more than a bit of durable data. Tests draw
// from it, and a system that survives all these need not survive those.
func Kinds() []Kind {
	return []Kind{
		Kill, PowerLoss, Pause, RollingRestart, ClockJump,
		Partition, OneWayPartition, PartialPartition, Clog, Loss, Delay, Bandwidth, Reset, HalfOpen,
		DiskError, DiskFull, DiskStall, BitRot,
	}
}

// AllKinds returns every kind. Later releases may add to it.
func AllKinds() []Kind {
	return append(Kinds(), BitBurst, ZeroedSectors, MisdirectedWrite, Truncation, LostFile)
}

// Damages reports whether faults of this kind destroy durable data, and are never undone.
func (k Kind) Damages() bool { return harms[k] != "" }

func (k Kind) lasts() bool { return k != Reset && !k.Damages() }

func (k Kind) hasFarSide() bool {
	switch k {
	case Partition, OneWayPartition, PartialPartition, Clog, Loss, Delay, Bandwidth:
		return true
	default:
		return false
	}
}
