package scenarios

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/report"
	"github.com/kilnsim/kiln/internal/scenarios/workload"
)

// This file says where a real run falls short of a simulated one.

const realDisk = "the disk is real"

var onlySimulated = map[faults.Kind]string{
	faults.PowerLoss: "SIGKILL takes its place, and counts as a kill",
	faults.ClockJump: "the processes share this machine's clock",
	faults.DiskError: realDisk, faults.DiskFull: realDisk, faults.DiskStall: realDisk,
	faults.BitRot: realDisk, faults.BitBurst: realDisk, faults.ZeroedSectors: realDisk,
	faults.MisdirectedWrite: realDisk, faults.Truncation: realDisk, faults.LostFile: realDisk,
}

const needsDiskFault = "it takes a fault of a disk to make sure of it"

// beyondReal has the events that coverage cannot demand of a real run.
var beyondReal = map[probe.Event]string{
	probe.ZombieRequest: "only the check of exclusive sees it",
	probe.FlushError:    needsDiskFault, probe.CompactionError: needsDiskFault, probe.TornTail: needsDiskFault,
	probe.TailRepaired: needsDiskFault, probe.DamageReported: needsDiskFault, probe.LockExit: needsDiskFault,
}

// notInjected returns what the scenario can draw, or the trial's plan has, that a real run cannot do.
func (r *run) notInjected() map[string]string {
	left := map[string]string{}
	clients := r.groups()["client"]
	note := func(kind faults.Kind, targets []string) {
		if why := onlySimulated[kind]; why != "" {
			left[string(kind)] = why
		} else if kind == faults.Pause && slices.ContainsFunc(targets, func(n string) bool { return slices.Contains(clients, n) }) {
			left["pause of a client"] = "the clients are not processes"
		}
	}
	for _, f := range r.faults {
		for _, kind := range f.Kinds {
			note(kind, slices.Concat(f.Targets...))
		}
	}
	for _, f := range r.trial.Faults {
		note(f.Kind, f.Nodes)
	}
	c := r.world
	if c.NetworkLatency.Max+c.DiskLatency.Max+c.SyncLatency.Max > 0 || c.StallOdds > 0 {
		left["latency"] = "the network and the disk take as long as they take"
	}
	if c.ClockOffset > 0 || c.ClockDrift > 0 {
		left["clocks"] = onlySimulated[faults.ClockJump]
	}
	if c.Bucket != nil {
		left["bucket"] = "the store is a real one, a directory unless a bucket is named, and no request is made to fail"
	}
	if c.SwitchOdds > 0 {
		left["switch_odds"] = "the scheduler is Go's own"
	}
	return left
}

func (r *run) unchecked() map[string]string {
	left := map[string]string{
		workload.Exclusive:                     "it looks inside every server at once; a wrong answer still fails linearizable",
		workload.Durable + " under power loss": "the last restart is by SIGKILL too, so a missing sync would not show",
	}
	for e, least := range r.coverage.events {
		if why := beyondReal[e]; why != "" && least > 0 {
			left[fmt.Sprint(workload.Coverage, " of ", e)] = why
		}
	}
	return left
}

// mayBeLateness reports whether a sound cluster could fail in that way on a machine that is too slow.
func mayBeLateness(finding error) bool {
	f, ok := errors.AsType[*workload.Failure](finding)
	return ok && (workload.IsUnserved(f) || f.Check == workload.Coverage || f.Check == workload.Tidy)
}

func (r *run) realFacts(result Result) []report.Fact {
	facts := []report.Fact{
		{Name: "Real time", Value: fmt.Sprintf("%.1f s", result.SimSeconds)},
		{Name: "Program", Value: r.real.Kilnd},
		{Name: "Replay", Value: "none for a real run"},
	}
	for _, what := range slices.Sorted(maps.Keys(result.NotInjected)) {
		facts = append(facts, report.Fact{Name: "Not injected", Value: what})
	}
	for _, what := range slices.Sorted(maps.Keys(result.Unchecked)) {
		facts = append(facts, report.Fact{Name: "Not checked", Value: what})
	}
	return facts
}
