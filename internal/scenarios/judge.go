package scenarios

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/internal/catalog"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/scenarios/loopback"
	"github.com/kilnsim/kiln/internal/scenarios/workload"
)

// judge turns the evidence of a run into its result, and the finding behind that.
func (r *run) judge() (Result, error) {
	result := r.tally()
	err := r.broken
	if err == nil {
		err = worst(r.findings(result))
	}
	if err == nil {
		result.Verdict = Pass
		result.Excused, result.InWindow = r.excuse()
		return result, nil
	}
	if workload.IsFailure(err) {
		result.Verdict = Fail
	}
	result.Violation, result.Detail, _ = strings.Cut(strings.TrimSpace(err.Error()), "\n")
	result.Violation, result.Cause = result.Violation+r.leaseHint(err), workload.CauseOf(err)
	if r.real != nil && mayBeLateness(err) {
		result.Detail = strings.TrimSpace(result.Detail + "\n" + loopback.Strain())
	}
	for _, f := range r.applied {
		result.Timeline = append(result.Timeline, fmt.Sprintf("%.3fs %v", (r.began+f.At).Seconds(), f))
	}
	return result, err
}

// leaseHint explains a cluster that was not served in a time that its lease did not allow.
func (r *run) leaseHint(finding error) string {
	f, ok := errors.AsType[*workload.Failure](finding)
	if !ok || !workload.IsUnserved(f) {
		return ""
	}
	within := map[string]time.Duration{workload.Available: r.availableWithin, workload.Durable: r.durableWithin}[f.Check]
	if within == 0 || r.cluster.Lease < within {
		return ""
	}
	return fmt.Sprintf("; a dead server keeps its tablets for its lease of %v, which is not within the check's bound: raise checks.%s.within, or shorten the lease",
		r.cluster.Lease, f.Check)
}

func (r *run) tally() Result {
	result := NoVerdict(r.trial)
	result.Fingerprint, result.SimSeconds = fmt.Sprintf("%016x", r.sim.Fingerprint), r.sim.Elapsed.Seconds()
	if r.real != nil {
		result.Real, result.Fingerprint = true, ""
	}
	if r.broken != nil {
		return result
	} else if r.real != nil {
		result.NotInjected, result.Unchecked = r.notInjected(), r.unchecked()
	}
	for _, load := range r.live {
		result.OpsOK += load.Acknowledged()
	}
	groups := r.groups()
	for _, f := range r.applied {
		result.Faults[f.Kind]++
		for _, role := range []string{"lock", "master", "tablet", "client"} {
			if slices.ContainsFunc(f.Nodes, func(n string) bool { return slices.Contains(groups[role], n) }) {
				result.FaultRoles[role]++
			}
		}
	}
	for kind, n := range r.sim.BucketFaults {
		result.Faults[faults.Kind(kind)] = n
	}
	for e, n := range r.covered {
		result.Events[string(e)] = n
	}
	for _, c := range r.sim.Crashes {
		if r.mustExit(c) {
			result.Events[string(probe.LockExit)]++
		}
	}
	return result
}

// NoVerdict returns the result of a trial that could not be run.
func NoVerdict(t Trial) Result {
	return Result{
		Scenario: t.Scenario, Seed: t.Seed, Verdict: Unknown,
		Faults: map[faults.Kind]int{}, FaultRoles: map[string]int{}, Events: map[string]int{},
	}
}

// findings returns what each check has to say, causes before their likely effects.
func (r *run) findings(result Result) (all []error) {
	all = append(all, r.replicas.Err())
	for _, c := range r.sim.Crashes {
		// A member that finds the lock service behind the store is right to stop.
		isBehind := strings.Contains(c.Cause, catalog.ErrWrongStore.Error()) && r.lostOwnRecords()
		if isBehind {
			r.forgotItself = true
		} else if !r.mustExit(c) && !r.refusesStore(c) {
			all = append(all, workload.Crashed(c))
		}
	}
	for _, b := range r.sim.Breaches {
		all = append(all, workload.Breached(b))
	}
	all = append(all, r.watched)
	var checks []error
	for _, load := range r.live {
		checks = append(checks, load.Check())
	}
	all = append(all, checks...)
	return r.dropExcused(append(all, r.owners.Err(), r.cutShort, r.checkCoverage(result)), checks)
}

// worst returns the first failure, or if there is none the first doubt.
func worst(findings []error) error {
	for _, err := range findings {
		if workload.IsFailure(err) {
			return err
		}
	}
	return cmp.Or(findings...)
}

// checkCoverage keeps a run in which little happened from passing.
func (r *run) checkCoverage(result Result) error {
	if r.trial.Shrunk {
		return nil
	} else if r.cold != nil {
		return r.cold
	}
	want := r.coverage
	if r.trial.Duration < r.duration {
		want = coverage{}
	}
	var lacking []string
	need := func(what string, got, want int) {
		if got < want {
			lacking = append(lacking, fmt.Sprintf("%d %s, and needs at least %d", got, what, want))
		}
	}
	need("acknowledged operations", result.OpsOK, want.ops)
	need("faults that took effect", len(r.applied), want.faults)
	for _, load := range r.live {
		need("acknowledged writes to table "+load.Table, load.Writes(), 1)
	}
	for _, e := range probe.Events {
		if r.real == nil || beyondReal[e] == "" {
			need(string(e)+" events", result.Events[string(e)], want.events[e])
		}
	}
	if lacking == nil {
		return nil
	}
	return workload.Failf(workload.Coverage, "the run had %s to count", strings.Join(lacking, "; "))
}
