package scenarios

import (
	"fmt"
	"slices"

	"github.com/kilnsim/kiln/faults"
)

// moments are the events at which a fault is likeliest to do harm.
const moments = "[mid-flush,mid-compaction] [mid-split,mid-merge,mid-move,mid-flush] [mid-recovery,log-sort,mid-assignment] " +
	"[log-roll,log-release,log-switch] [mid-collection,file-collected] [lock-leader,lock-snapshot,master-chosen,root-opened] " +
	"[schema-change,erasure,split,mid-split]"

func (d *draft) faults(kinds []faults.Kind) {
	d.line("faults:")
	if i := slices.Index(kinds, faults.BitRot); i >= 0 {
		// It is never undone, so once is enough.
		d.line("  scripted:\n    - %s", mapping(
			[]string{"kind: bit-rot", fmt.Sprintf("at: 0s..%v", d.duration-1)}, d.maybe("target", "tablet tablet root-server lock")))
		kinds = slices.Delete(kinds, i, i+1)
	}
	if len(kinds) > 0 {
		d.line("  random:")
	}
	for _, kind := range kinds {
		for range 1 + d.rng.IntN(2) {
			d.line("    - %s", mapping([]string{"kind: " + string(kind)}, d.maybe("every", "300ms..3s 1s..6s 1s..6s 3s..12s"), d.aim(kind), d.options(kind)))
		}
	}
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
		return d.maybe("target", "tablet tablet tablet root-server acting-master lock lock-leader")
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
		pairs = slices.Concat(pairs, d.maybe("ops", "- - sync write read [read,list]"), d.maybe("files", `- - - "*.log" "*.sst"`))
	}
	if kind == faults.DiskError || kind == faults.Loss {
		pairs = append(pairs, d.maybe("odds", "2 5 20")...)
	}
	return pairs
}
