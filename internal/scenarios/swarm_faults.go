package scenarios

import (
	"fmt"
	"slices"
	"time"

	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/sim"
)

// moments are the events at which a fault is likeliest to do harm.
const moments = "[mid-flush,mid-compaction] [mid-split,mid-merge,mid-move,mid-flush] [mid-recovery,log-sort,mid-assignment] " +
	"[log-roll,log-release,log-switch] [mid-collection,file-collected,mid-backup,mid-restore] [lock-leader,lock-snapshot,master-chosen,root-opened] " +
	"[schema-change,erasure,split,mid-split]"

func (d *draft) faults(kinds []faults.Kind) {
	d.line("faults:")
	// Damage is never undone, so once is enough. Half the runs that could do without it do.
	i := slices.IndexFunc(kinds, faults.Kind.Damages)
	others := slices.DeleteFunc(slices.Clone(kinds), faults.Kind.Damages)
	if i >= 0 && (len(others) == 0 || d.oneIn(2)) {
		d.damage(kinds[i])
	}
	kinds = others
	if len(kinds) > 0 {
		d.line("  random:")
	}
	for _, kind := range kinds {
		for range 1 + d.rng.IntN(2) {
			d.line("    - %s", mapping([]string{"kind: " + string(kind)}, d.maybe("every", "300ms..3s 1s..6s 1s..6s 3s..12s"), d.aim(kind), d.options(kind)))
		}
	}
}

// damage strikes one file. Its writer then crashes, at once or soon or not before the end.
func (d *draft) damage(kind faults.Kind) {
	at := sim.Range{Min: d.duration / 10, Max: d.duration * 9 / 10}.Draw(d.rng)
	target := fmt.Sprint("target: tablet-", 1+d.rng.IntN(d.servers))
	files := d.maybe("files", `- "*.log" "*.log" "*.sst" "*.sst"`)
	switch d.rng.IntN(8) {
	case 0, 1:
		target, files = fmt.Sprint("target: lock-", 1+d.rng.IntN(d.replicas)), d.maybe("files", "- raft.log")
	case 2:
		target = "target: root-server"
	case 3:
		d.damageDerived(kind, at)
		return
	}
	d.line("  scripted:\n    - %s", mapping([]string{"kind: " + string(kind), fmt.Sprint("at: ", at), target}, files, d.maybe("where", "- tail")))
	if !d.oneIn(3) {
		d.crash(target, at+pick(d.rng, []time.Duration{1, 1, d.duration / 100, d.duration / 20}))
	}
}

// damageDerived strikes what a recovery has just made of a log, and so first brings one about.
func (d *draft) damageDerived(kind faults.Kind, at time.Duration) {
	d.line("  scripted:\n    - %s", mapping(
		[]string{"kind: " + string(kind), fmt.Sprint("at: ", at), "target: cluster", "count: all"},
		d.maybe("moment", "log-sort mid-assignment mid-recovery"), d.maybe("files", `"*.sorted" "*.index" END`)))
	d.crash("target: root-server", at)
}

func (d *draft) crash(target string, at time.Duration) {
	d.line("    - {kind: [kill, power-loss], at: %v, %s, for: 0s..1s}", min(at, d.duration-1), target)
}

func (d *draft) aim(kind faults.Kind) []string {
	switch {
	case kind == faults.RollingRestart || kind == faults.Clog:
		return d.maybe("target", "cluster tablet lock")
	case d.focus != "-" && !d.oneIn(4):
		return []string{"target: " + d.focus}
	case d.oneIn(4):
		return d.maybe("moment", moments)
	case d.oneIn(6):
		return append(d.maybe("target", "cluster tablet lock master"), "count: all")
	case slices.Contains([]faults.Kind{faults.DiskError, faults.DiskFull, faults.DiskStall}, kind):
		return d.maybe("target", "tablet tablet tablet root-server acting-master acting-master lock lock-leader")
	}
	return d.maybe("target", "tablet tablet root-server master acting-master lock lock-leader client cluster")
}

func (d *draft) options(kind faults.Kind) (pairs []string) {
	if !slices.Contains(momentary, kind) {
		pairs = d.maybe("for", "0s..300ms 0s..2s 500ms..5s")
	}
	switch {
	case slices.Contains(twoSided, kind) && d.focus == "lock-leader": // so that clients still reach it
		pairs = append(pairs, "from: [lock,lock,all]")
	case slices.Contains(twoSided, kind):
		pairs = append(pairs, "from: "+d.oneOf("all all [all,lock] [all,tablet,master] [all,client]"))
	case kind == faults.DiskError || kind == faults.DiskStall:
		ops := d.maybe("ops", "- - sync write read list [read,list]")
		if pairs = append(pairs, ops...); !slices.Contains(ops, "ops: list") { // which is of directories
			pairs = append(pairs, d.maybe("files", `- - - "*.log" "*.sst"`)...)
		}
	}
	if kind == faults.DiskError || kind == faults.Loss {
		pairs = append(pairs, d.maybe("odds", "2 5 20")...)
	}
	return pairs
}
