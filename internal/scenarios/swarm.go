package scenarios

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/internal/scenarios/workload"
	"github.com/kilnsim/kiln/sim"
	"github.com/kilnsim/kiln/table"
)

// A swarm is a scenario that writes another for each seed. What runs is that ordinary
// scenario file, so a replay shows exactly what was drawn, and it can be copied and edited.
type swarm struct {
	workloads []workload.Kind
	faults    []faults.Kind
}

func (s *Scenario) parseSwarm(v value) {
	s.swarm = new(swarm)
	m := v.Map("workloads", "faults")
	m.Required("workloads", choices(&s.swarm.workloads, workload.Kinds))
	m.Required("faults", choices(&s.swarm.faults, faults.AllKinds()))
}

// A draft is a scenario file being drawn.
type draft struct {
	strings.Builder
	rng      *rand.Rand
	duration time.Duration
	focus    string // the role that most faults are aimed at, or "-"
	large    bool   // rows are to have tens of kilobytes, and tablets several pages

	servers, replicas int
}

func (d *draft) line(format string, args ...any) { fmt.Fprintf(d, format+"\n", args...) }

func (d *draft) oneIn(n int) bool { return d.rng.IntN(n) == 0 }

// oneOf returns one of the words. A word that is repeated is the likelier.
func (d *draft) oneOf(words string) string { return pick(d.rng, strings.Fields(words)) }

// maybe returns "key: value" for a value among the words, or for "-" nothing.
func (d *draft) maybe(key, words string) []string {
	if word := d.oneOf(words); word != "-" {
		return []string{key + ": " + word}
	}
	return nil
}

// size is maybe, with other words for a run with large rows.
func (d *draft) size(key, usual, large string) []string {
	if d.large {
		return d.maybe(key, large)
	}
	return d.maybe(key, usual)
}

func pick[T any](rng *rand.Rand, choices []T) T { return choices[rng.IntN(len(choices))] }

// few returns up to n of the choices, each once.
func few[T comparable](rng *rand.Rand, choices []T, n int) (chosen []T) {
	for _, i := range rng.Perm(len(choices)) {
		if len(chosen) < n && !slices.Contains(chosen, choices[i]) {
			chosen = append(chosen, choices[i])
		}
	}
	return chosen
}

func mapping(pairs ...[]string) string {
	return "{" + strings.Join(slices.Concat(pairs...), ", ") + "}"
}

func wordsOf[T ~string](choices []T) string { return strings.Trim(fmt.Sprint(choices), "[]") }

func (w *swarm) draw(seed uint64, duration time.Duration) string {
	d := &draft{rng: sim.Stream(seed, "swarm"), duration: duration}
	d.focus = d.oneOf("- - - - - lock-leader lock-leader acting-master root-server")
	d.large = slices.Contains(w.workloads, workload.Versions) && d.oneIn(32)
	// What is drawn may find nothing to strike. Such a run still has the power loss at its end.
	d.line("duration: %v\nwarm_up: 2\nchecks: {coverage: {faults: 0}}", duration)
	d.world()
	d.cluster()
	d.line("workloads:")
	kinds := few(d.rng, w.workloads, 1+d.rng.IntN(2)+d.rng.IntN(2))
	if d.focus == "lock-leader" && slices.Contains(w.workloads, workload.Locks) && !slices.Contains(kinds, workload.Locks) {
		kinds[0] = workload.Locks
	}
	if d.large {
		d.line("  - {kind: versions, table: large, clients: 2, rows: 20, value_size: 4KiB, think: 0s..20ms, timeout: 5s}")
		kinds = kinds[:1]
	}
	for _, kind := range kinds {
		d.workload(kind)
	}
	d.faults(few(d.rng, w.faults, 1+d.rng.IntN(3)+d.rng.IntN(5)))
	d.bucket()
	return d.String()
}

func (d *draft) bucket() {
	if d.oneIn(4) {
		d.line("bucket: %s", mapping(
			d.maybe("latency", "- 100us..1ms 100us..1ms 5ms..20ms"), d.maybe("page_size", "- 5 20"),
			d.size("part_size", "- 300B 4KiB", "- 64KiB"), d.maybe("error_odds", "- 20 200")))
	}
}

func (d *draft) world() {
	d.line("latency: %s", mapping(
		d.maybe("network", "- - 10us..100us 100us..10ms 5ms..15ms"),
		d.maybe("disk", "- - 1us..10us 100us..4ms"),
		d.maybe("sync", "- - 10us..100us 1ms..20ms"),
		d.maybe("stall_odds", "- 100 300 1000")))
	// Two clocks may differ by a tenth: see docs/cluster.md.
	d.line("clocks: %s", mapping(d.maybe("offset", "- 100ms 1h"), d.maybe("drift_ppm", "- 200 45000")))
	d.line("switch_odds: %s", d.oneOf("0 0 3 10 100"))
}

func (d *draft) cluster() {
	replicas, entries := []int{1, 1, 3, 3, 3, 5}, "- 2 16 64"
	if d.focus == "lock-leader" {
		replicas, entries = []int{3, 3, 3, 5}, "1 1 2 16"
	}
	d.replicas, d.servers = pick(d.rng, replicas), pick(d.rng, []int{1, 2, 2, 3, 3, 4, 6})
	d.line("cluster: %s", mapping(
		[]string{fmt.Sprint("lock_replicas: ", d.replicas), fmt.Sprint("tablet_servers: ", d.servers)},
		d.maybe("masters", "1 2 2 3"),
		d.maybe("lease", "1s 1s 2s 2s 4s"),
		d.maybe("lock_snapshot_entries", entries),
		d.maybe("round_interval", "- - 500ms"),
		d.maybe("collect_interval", "500ms 2s 5s"),
		d.maybe("moves", "- 3"),
		d.size("split_size", "- - 8KiB 8KiB 32KiB", "-"),
		d.size("memtable_size", "- 512B 2KiB 4KiB 16KiB", "- 64KiB 256KiB"),
		d.maybe("memtable_age", "- - 1s 4s"),
		d.size("memory", "- - 12KiB 64KiB", "-"),
		d.size("block_size", "- 64B 256B 1KiB", "- 1KiB"),
		d.maybe("block_cache", "- 1B 16KiB"),
		d.maybe("scan_cache", "- 1B 16KiB"),
		d.maybe("max_files", "- 1 2 3"),
		d.maybe("major_interval", "- - 3s 10s"),
		d.size("log_file_size", "- 512B 4KiB 16KiB", "- 256KiB"),
		d.maybe("max_log_files", "- 1 2 4"),
		d.maybe("log_age", "2s 5s")))
	operator := d.maybe("drain_every", "- - - - 1s..6s")
	if d.replicas > 1 && d.oneIn(8) {
		operator = append(operator, fmt.Sprintf("replace_lock_at: 0s..%v", d.duration))
	}
	d.line("operator: %s", mapping(operator))
}

func (d *draft) workload(kind workload.Kind) {
	clients := "1 2 2 3 4"
	if kind == workload.Locks {
		clients = "2 4 4 6"
	}
	pairs := slices.Concat([]string{"kind: " + string(kind)}, d.maybe("clients", clients), d.maybe("idle", "- - 1s..6s"))
	switch kind {
	case workload.Locks:
		pairs = append(pairs, "think: 0s..200ms")
	case workload.Tables:
		pairs = slices.Concat(pairs, d.maybe("think", "0s..200ms 0s..600ms"), d.maybe("value_size", "20B 200B"), d.maybe("timeout", "3s 10s"))
	case workload.Backups:
		pairs = slices.Concat(pairs, d.maybe("think", "0s..200ms 0s..600ms"), d.maybe("value_size", "20B 200B"), d.maybe("timeout", "3s 10s"),
			d.maybe("tablets", "1 2 4"), d.maybe("upkeep", "- - 500ms..3s"))
	default:
		pairs = slices.Concat(pairs,
			d.maybe("think", "0s..50ms 0s..150ms 0s..150ms 0s..1s"), d.maybe("timeout", "- 300ms 5s"),
			d.maybe("tablets", "1 2 4"), d.maybe("upkeep", "- - 500ms..3s"),
			d.maybe("encoding", "- "+wordsOf(table.Encodings())), d.maybe("long_match", "- "+wordsOf(table.LongMatches())),
			d.maybe("compression", "- "+wordsOf(table.Compressions())), d.maybe("bloom", "- "+wordsOf(table.Blooms())))
		if kind != workload.Ledger {
			pairs = append(pairs, d.maybe("rows", "4 12 30")...)
		}
		if kind != workload.Rows {
			pairs = append(pairs, d.maybe("value_size", "1B 100B 100B 600B")...)
		}
	}
	d.line("  - %s", mapping(pairs))
}
